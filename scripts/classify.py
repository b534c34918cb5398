"""The same as `texmgrf classify`."""

import sys

from texmgrf.cli import main

if __name__ == "__main__":
    main(["classify", *sys.argv[1:]])
