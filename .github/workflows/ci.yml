name: CI

on:
  push:
    branches: [main]
  pull_request:

permissions:
  contents: read

jobs:
  test:
    runs-on: ubuntu-latest
    timeout-minutes: 25
    strategy:
      matrix:
        python: ["3.12", "3.13"]
    env:
      LYPYMC_LYDATA: ${{ github.workspace }}/../real/lydata
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: ${{ matrix.python }}
      # Patients' rows are never committed. The variable names an archive that holds lydata/ and
      # reference.json, as CONTRIBUTING.md describes them.
      - name: Fetch the real tables
        env:
          ARCHIVE: ${{ vars.REAL_DATA_ARCHIVE }}
        run: |
          mkdir ../real
          curl --fail --location "${ARCHIVE:?Set the repository variable REAL_DATA_ARCHIVE}" | tar -xz -C ../real
      - run: .ci/run
