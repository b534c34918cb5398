# Levels of least squared error.
_target_: texmgrf.learning.LloydMax
levels: 16
