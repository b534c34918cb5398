"""`python -m texmgrf`, which is the same as the command `texmgrf`."""

from texmgrf.cli import main

main()
