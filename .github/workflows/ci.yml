# Runs .ci/run, so that the hosted checks are the ones that a contributor can run at home.
name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

jobs:
  ci:
    runs-on: ubuntu-latest
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
        with:
          fetch-depth: 0 # ci/install.sh clones this checkout.
      - uses: actions/setup-python@v5
        with:
          # The lowest versions of the dependencies have wheels for the oldest Python that we support.
          python-version: "3.11"
          cache: pip
          cache-dependency-path: pyproject.toml
      - run: bash .ci/run
