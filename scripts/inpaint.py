"""The same as `texmgrf inpaint`."""

import sys

from texmgrf.cli import main

if __name__ == "__main__":
    main(["inpaint", *sys.argv[1:]])
