"""A name that has gone, until its user has moved."""

HOW_TO_FREE = "\0"
