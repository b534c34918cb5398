# Evenly spaced levels.
_target_: texmgrf.learning.Uniform
levels: 8
trim: 0.0
