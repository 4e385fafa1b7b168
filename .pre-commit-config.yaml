# The hooks go through make, so they use the same versions and settings as `make lint` and CI.
repos:
  - repo: local
    hooks:
      - id: ruff
        name: ruff
        entry: make ruff
        language: system
        files: \.(py|ipynb)$|^pyproject\.toml$
        pass_filenames: false
      - id: mypy
        name: mypy
        entry: make mypy
        language: system
        files: ^xmulstat/.*\.py$|^pyproject\.toml$
        pass_filenames: false
