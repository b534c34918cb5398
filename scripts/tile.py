"""The same as `texmgrf tile`."""

import sys

from texmgrf.cli import main

if __name__ == "__main__":
    main(["tile", *sys.argv[1:]])
