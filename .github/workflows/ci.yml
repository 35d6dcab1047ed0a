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
    timeout-minutes: 40
    # As root on Debian, the tests install Wine and Chromium themselves.
    container: node:20-bookworm
    steps:
      - uses: actions/checkout@v5
        with:
          # The tests build earlier releases.
          fetch-depth: 0
      # The checkout belongs to the runner's user, and the tests of installing clone it.
      - run: git config --global --add safe.directory '*'
      # nginx and MinIO come from conda-forge.
      - uses: mamba-org/setup-micromamba@v2
        with:
          init-shell: none
          micromamba-binary-path: /usr/local/bin/micromamba
      - run: bash .ci/run

  others:
    strategy:
      fail-fast: false
      matrix:
        os: [windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 20
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-node@v5
        with:
          node-version: 22
      - run: npm ci
      - run: npm test
