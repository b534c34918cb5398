"""The same as `texmgrf restore`."""

import sys

from texmgrf.cli import main

if __name__ == "__main__":
    main(["restore", *sys.argv[1:]])
