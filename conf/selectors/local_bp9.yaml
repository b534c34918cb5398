# A few small jag-stars: in a pyramid, the coarser octaves see to the rest.
local_bp9:
  _target_: texmgrf.learning.Stars
  rounds: 2
  per_round: 1
  arms: 8
  radius: 8
  jagged: true
