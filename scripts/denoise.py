"""The same as `texmgrf denoise`."""

import sys

from texmgrf.cli import main

if __name__ == "__main__":
    main(["denoise", *sys.argv[1:]])
