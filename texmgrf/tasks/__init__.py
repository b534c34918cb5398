"""The functions that users call: to fit a model of a texture, and to put it to work.

A task checks its arguments, asks the model for the capability that it needs (see
`parts/capabilities.py`), and puts the results together. The algorithms are in the model's parts.
"""
