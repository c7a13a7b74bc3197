#!/usr/bin/env bash
# Install a wheel and a git URL of the last commit into empty environments, and run every case.
set -euo pipefail
checkout=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

git clone --quiet "$checkout" source
"$checkout/.venv/bin/python" -m build --wheel --outdir . source >/dev/null
rm -rf source

for package in "$scratch"/*.whl "git+file://$checkout"; do
    "$checkout/.venv/bin/python" -m venv --clear env
    env/bin/pip install --quiet "$package"
    ls env/lib/python*/site-packages/dualfem/py.typed >/dev/null
    for name in $(env/bin/dualfem list | grep -o '^[a-z-]\+'); do
        env/bin/dualfem run "$name" --out "serial/$name" >/dev/null
        timeout 300 env/bin/mpiexec -n 2 env/bin/dualfem run "$name" --out "parallel/$name" >/dev/null
        test -s "serial/$name/solution.png" -a -s "parallel/$name/solution.png"
        echo "${package##*/}: $name runs on 1 and 2 ranks"
    done
done
