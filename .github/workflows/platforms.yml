name: Platforms

on:
  push:
    branches: [main]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

jobs:
  build:
    name: Build all wheels on Linux
    runs-on: ubuntu-24.04
    timeout-minutes: 45
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: pip install -e . hatchling twine
      - run: python -m lic_formats.precompiling.wheels
      - run: twine check --strict dist/*
      - name: Write on Linux what the others must match, and note the libraries
        run: |
          python tests/platforms/written.py written
          pip freeze --exclude-editable > versions.txt
      - uses: actions/upload-artifact@v4
        with:
          name: built
          path: |
            dist
            versions.txt
            written

  wheel:
    name: The wheel on ${{ matrix.platform }}
    needs: build
    strategy:
      fail-fast: false
      matrix:
        include:
          - { platform: linux-x86-64, runner: ubuntu-24.04 }
          - { platform: linux-arm64, runner: ubuntu-24.04-arm }
          - { platform: windows-x86-64, runner: windows-2025 }
          - { platform: macos-arm64, runner: macos-15 }
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - uses: actions/download-artifact@v4
        with:
          name: built
      - name: Let pip pick the wheel, then add what it needs
        run: |
          pip install --no-index --no-deps --only-binary :all: --find-links dist lic-formats
          pip install --constraint versions.txt lic-formats hypothesis pytest
      - run: python -P tests/platforms/check.py ${{ matrix.platform }} "$GITHUB_WORKSPACE/written"

  source:
    name: A clone on ${{ matrix.runner }}
    strategy:
      fail-fast: false
      matrix:
        runner: [ubuntu-24.04, windows-2025, macos-15]
    runs-on: ${{ matrix.runner }}
    timeout-minutes: 90
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - run: pip install . && lic demo
      - run: pip install -e '.[test]' && pytest -n auto
