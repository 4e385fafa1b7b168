#!/usr/bin/env bash
# The tests at the lowest version that pyproject.toml declares for each dependency.
set -euo pipefail
work="$(mktemp -d)"
trap 'rm -rf "$work"' EXIT

"${PYTHON:-python3}" -m venv "$work/env"
python="$work/env/bin/python"
"$python" - > "$work/lowest.txt" <<'PINS'
import re
import tomllib

with open("pyproject.toml", "rb") as file:
    project = tomllib.load(file)["project"]
extras = project["optional-dependencies"]
for requirement in project["dependencies"] + extras["plot"] + extras["cluster"]:
    print(re.sub(r"\[.*\]", "", requirement).replace(">=", "=="))
PINS
"$python" -m pip install --quiet --disable-pip-version-check --constraint "$work/lowest.txt" --editable '.[test]'
"$python" -m pytest -q -n auto --maxprocesses 4
