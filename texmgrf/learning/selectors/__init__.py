"""Selectors: each offers the nesting loop one kind of feature."""
