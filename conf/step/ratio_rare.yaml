# For tables of labels, in which a rare pattern such as the loose end of a wall matters.
defaults:
  - ratio
  - _self_

rate: 0.1
final: 0.3
floor: 0.1
