# Difference over sum: stable for tables of any size.
_target_: texmgrf.learning.Ratio
rate: 0.05
final: 0.1
floor: 0.3
