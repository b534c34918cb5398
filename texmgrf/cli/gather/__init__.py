"""`texmgrf gather` collects the training runs of a sweep in two tables and a contact sheet."""

from texmgrf.cli.gather.command import run

__all__ = ["run"]
