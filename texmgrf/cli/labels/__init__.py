"""What the commands `synthesize`, `train` and `inpaint` do with a recipe or a model of labels.

Each has a module of its name. They share `sources`, which finds the slices that the keys name, and
`results`, which reads the keys that describe a result.
"""
