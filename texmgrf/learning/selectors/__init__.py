"""The selectors, each of which offers the nesting loop one kind of feature."""
