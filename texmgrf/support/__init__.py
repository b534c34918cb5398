"""Helpers that know nothing of textures."""
