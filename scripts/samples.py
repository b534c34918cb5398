"""The same as `texmgrf samples`."""

import sys

from texmgrf.cli import main

if __name__ == "__main__":
    main(["samples", *sys.argv[1:]])
