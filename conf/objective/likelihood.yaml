# The likelihood of the whole image.
_target_: texmgrf.learning.Objective
