"""The same as `texmgrf synthesize`."""

import sys

from texmgrf.cli import main

if __name__ == "__main__":
    main(["synthesize", *sys.argv[1:]])
