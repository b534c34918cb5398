"""Comparisons with other tools. They need `pip install ".[peers]"`."""
