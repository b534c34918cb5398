# The FRAME thesis's annealed step.
_target_: texmgrf.learning.Cooling
start: 32
rate: 0.05
floor: 1
