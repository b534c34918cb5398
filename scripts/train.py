"""The same as `texmgrf train`."""

import sys

from texmgrf.cli import main

if __name__ == "__main__":
    main(["train", *sys.argv[1:]])
