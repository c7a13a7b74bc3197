#!/usr/bin/env bash
# Build .venv with the pinned versions, after the system packages that it needs.
set -euo pipefail
cd "$(dirname "$0")/.."

fail() { printf '%s\n' "$@" >&2; exit 1; }

suitable() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 12))' 2>/dev/null
}

find_python() {
    local pyenv="${PYENV_ROOT:-$HOME/.pyenv}/versions" candidate
    for candidate in ${PYTHON:+"$PYTHON"} python3.13 python3.12 python3 python3.14 \
        "$pyenv"/3.13*/bin/python "$pyenv"/3.12*/bin/python "$pyenv"/*/bin/python; do
        if suitable "$candidate"; then echo "$candidate"; return; fi
    done
    fail "dualfem needs Python 3.12 or later, and none is on PATH or among pyenv's versions." \
        "Install one (for example: pyenv install 3.13), or name it: make PYTHON=/path/to/python"
}

if [[ ${1:-} == --oldest-python ]]; then
    for PYTHON in python3.12 "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.12*/bin/python; do
        suitable "$PYTHON" && break
    done
    find_python
    exit
fi

python=$(find_python)
version=$("$python" -c 'import sys; print("python%d.%d" % sys.version_info[:2])')
missing=()

# FFCx compiles forms at run time.
command -v cc >/dev/null || missing+=(gcc libc6-dev)
"$python" -c 'import os, sys, sysconfig
sys.exit(not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' || missing+=("$version-dev")
"$python" -c 'import ensurepip' 2>/dev/null || missing+=("$version-venv")

# gmsh links to the first five, and PyVista draws through Mesa's EGL when there is no screen.
libraries=$(PATH="$PATH:/sbin:/usr/sbin" ldconfig -p 2>/dev/null || true)
for pair in libGLU.so.1:libglu1-mesa libGL.so.1:libgl1 libXcursor.so.1:libxcursor1 \
    libXft.so.2:libxft2 libXinerama.so.1:libxinerama1 libgomp.so.1:libgomp1 \
    libEGL.so.1:libegl1 libEGL_mesa.so.0:libegl-mesa0; do
    [[ $libraries == *"${pair%%:*}"* ]] || missing+=("${pair##*:}")
done
[[ " ${missing[*]-} " != *" libegl"* ]] || missing+=(libgl1-mesa-dri)

if ((${#missing[@]})); then
    as_root=()
    [[ $(id -u) == 0 ]] || as_root=(sudo -n)
    { "${as_root[@]}" apt-get update -qq &&
        "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive \
            apt-get install -y -qq --no-install-recommends "${missing[@]}"; } ||
        fail "Some system packages are missing. On Debian or Ubuntu, install them and try again:" \
            "    sudo apt-get install ${missing[*]}"
fi

suitable .venv/bin/python || "$python" -m venv --clear .venv
.venv/bin/python -m pip install --quiet --constraint constraints.txt --editable '.[dev]'
