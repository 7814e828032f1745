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
      # Every runner has Chrome, and those of Linux and Windows have Firefox. On Linux, the script installs the rest.
      - if: runner.os == 'Windows'
        run: |
          choco install ffmpeg mkvtoolnix shotcut --no-progress
          # Shotcut includes melt, and an ffmpeg of its own. The last of these folders is searched first.
          printf '%s\n' 'C:\Program Files\Shotcut' 'C:\Program Files\MKVToolNix' 'C:\ProgramData\chocolatey\bin' >>"$GITHUB_PATH"
      - if: runner.os == 'macOS'
        run: |
          brew install ffmpeg-full mkvtoolnix mlt  # The plain ffmpeg lacks Vorbis and Xvid, with which tests make clips.
          echo "$(brew --prefix ffmpeg-full)/bin" >>"$GITHUB_PATH"
          [ -d /Applications/Firefox.app ] || brew install --cask firefox
      - run: bash scripts/test
