"""The same as `texmgrf detect`."""

import sys

from texmgrf.cli import main

if __name__ == "__main__":
    main(["detect", *sys.argv[1:]])
