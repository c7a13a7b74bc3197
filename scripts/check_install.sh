#!/usr/bin/env bash
# Install the last commit into empty environments and run every case: as a wheel with the newest
# versions of its dependencies, and from a git URL with the lowest ones, which also run the tests.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

git clone --quiet "$checkout" source
"$checkout/.venv/bin/python" -m build --wheel --outdir . source >/dev/null
rm -rf source/dualfem source/build
sed -n 's/^    "\([a-z0-9]*\)>=\([0-9.]*\)",$/\1==\2/p' source/pyproject.toml >lowest.txt
: >newest.txt

# Old releases have wheels only for the Pythons of their time.
oldest_python=$(bash "$checkout/scripts/setup.sh" --oldest-python)

for versions in newest lowest; do
    package=$(ls "$scratch"/*.whl) python="$checkout/.venv/bin/python"
    [[ $versions == newest ]] || package="git+file://$checkout" python=$oldest_python
    "$python" -m venv --clear env
    env/bin/pip install --quiet --constraint "$versions.txt" "$package"
    ls env/lib/python*/site-packages/dualfem/py.typed >/dev/null
    cases=$(env/bin/dualfem list | grep -o '^[a-z-]\+')
    rm -rf serial parallel
    xargs -P 2 -I {} env/bin/dualfem run {} --out serial/{} <<<"$cases" >/dev/null
    for name in $cases; do
        timeout 300 env/bin/mpiexec -n 2 env/bin/dualfem run "$name" --out "parallel/$name" >/dev/null
        test -s "serial/$name/solution.png" -a -s "parallel/$name/solution.png"
        echo "$versions versions: $name runs on 1 and 2 ranks"
    done
done

env/bin/pip install --quiet --constraint lowest.txt assess clarabel ipykernel meshio nbclient \
    pytest pytest-timeout pytest-xdist
cd source
OPENBLAS_NUM_THREADS=1 ../env/bin/pytest -q -n 2 -m "not launches_mpi"
