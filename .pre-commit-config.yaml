# The hooks use the tools of the "dev" extra, so activate the project's environment before committing.
repos:
  - repo: local
    hooks:
      - id: ruff-check
        name: ruff check
        entry: ruff check --fix --force-exclude
        language: system
        types_or: [python, pyi]
      - id: ruff-format
        name: ruff format
        entry: ruff format --force-exclude
        language: system
        types_or: [python, pyi]
      - id: import-linter
        name: import layers
        entry: lint-imports --no-logo
        language: system
        files: ^braindecode_aug/
        pass_filenames: false
