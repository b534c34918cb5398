# Co-occurrences of two pixels.
cooccurrence:
  _target_: texmgrf.learning.Pairs
  family: cooccurrence
  rounds: 8
  per_round: 3
  radius: 40
  shape: disk
