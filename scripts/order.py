"""The same as `texmgrf order`."""

import sys

from texmgrf.cli import main

if __name__ == "__main__":
    main(["order", *sys.argv[1:]])
