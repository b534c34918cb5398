"""The detector that `restoration` models held in format versions 1 and 2."""
