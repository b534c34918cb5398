"""Photographs and materials, remade from their own patches: the recipe `photo`."""
