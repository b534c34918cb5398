"""Helpers that know nothing of textures: errors, limits, files, randomness and torch's modes."""
