#!/usr/bin/env bash
# A wheel, and an install from git, must each run the demo from outside the checkout.
set -euo pipefail
root="$PWD"
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT
cd "$work"

"${PYTHON:-python3}" -m venv env
pip=(env/bin/python -m pip --quiet --disable-pip-version-check)
"${pip[@]}" wheel --no-deps --wheel-dir dist "$root"
"${pip[@]}" install "$(echo dist/*.whl)[demo]"
env/bin/xmulstat demo
env/bin/comp_cor_miss_3d --help > /dev/null

if git -C "$root" rev-parse HEAD > /dev/null 2>&1; then
    "${pip[@]}" install --no-deps --force-reinstall "git+file://$root"
    env/bin/xmulstat demo
fi
