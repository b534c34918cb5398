"""The same as `texmgrf measure`."""

import sys

from texmgrf.cli import main

if __name__ == "__main__":
    main(["measure", *sys.argv[1:]])
