"""Recipes: which parts to fit, with which settings."""
