"""The same as `texmgrf check`."""

import sys

from texmgrf.cli import main

if __name__ == "__main__":
    main(["check", *sys.argv[1:]])
