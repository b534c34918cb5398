# Gray-level differences.
gld:
  _target_: texmgrf.learning.Pairs
  family: gld
  rounds: 8
  per_round: 3
  radius: 40
  shape: disk
