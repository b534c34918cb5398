"""The `texmgrf` command line.

Each command is a module of this package with a function `run(config)`. The file of the same name
in `conf/` holds its keys, their defaults and its help. `launch.py` lists and starts the commands.
"""

from texmgrf.cli.launch import main

__all__ = ["main"]
