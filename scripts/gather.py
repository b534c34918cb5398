"""The same as `texmgrf gather`."""

import sys

from texmgrf.cli import main

if __name__ == "__main__":
    main(["gather", *sys.argv[1:]])
