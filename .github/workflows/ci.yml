name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  linux:
    runs-on: ubuntu-latest
    timeout-minutes: 25
    strategy:
      matrix:
        include:
          - { python: "3.12", script: run }
          - { python: "3.13", script: run }
          - { python: "3.12", script: lowest }
    env:
      LYPYMC_LYDATA: ${{ github.workspace }}/../real/lydata
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      # Patients' rows are never committed. The variable names an archive that holds lydata/,
      # as CONTRIBUTING.md describes it.
      - name: Fetch the real tables
        env:
          ARCHIVE: ${{ vars.REAL_DATA_ARCHIVE }}
        run: |
          mkdir ../real
          curl --fail --location "${ARCHIVE:?Set the repository variable REAL_DATA_ARCHIVE}" | tar -xz -C ../real
      - run: .ci/${{ matrix.script }}

  laptops:
    runs-on: ${{ matrix.os }}
    timeout-minutes: 40
    strategy:
      fail-fast: false
      matrix:
        os: [macos-latest, windows-latest]
    env:
      # The tests that need the real tables or Chromium skip here.
      CI: ""
      OPENBLAS_NUM_THREADS: "1"
      PYTHONUTF8: "1"
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: python -m pip install -c .ci/constraints.txt -e ".[test]"
      - run: python -m pytest -n 2
