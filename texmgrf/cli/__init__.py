"""The `texmgrf` command. Each subcommand is a module with a `run(config)` and a file in `conf/`."""

from texmgrf.cli.launch import main

__all__ = ["main"]
