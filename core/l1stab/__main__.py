"""The entry point of `python -m l1stab`."""

import sys

from .cli import run

if __name__ == "__main__":
    sys.exit(run())
