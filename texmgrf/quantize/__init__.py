"""Turning tones, colors or patches into the few levels of a field, and back."""
