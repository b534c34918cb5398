"""Measuring labels, and setting a result beside its source."""
