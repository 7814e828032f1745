name: Test

on: [push, pull_request]

permissions:
  contents: read

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-latest, windows-latest, macos-latest]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 45
    defaults:
      run:
        shell: bash
    steps:
      - uses: actions/checkout@v4
      - uses: actions/setup-python@v5
        with:
          python-version: |
            3.11
            3.13
      # Every runner has Chrome. On Linux, the script installs the rest itself.
      - if: runner.os == 'Windows'
        run: |
          choco install ffmpeg mkvtoolnix shotcut --no-progress
          echo 'C:\Program Files\Shotcut' >>"$GITHUB_PATH"  # It includes melt.
          echo 'C:\Program Files\MKVToolNix' >>"$GITHUB_PATH"
      - if: runner.os == 'macOS'
        run: brew install ffmpeg mkvtoolnix mlt
      - run: bash scripts/test
