# Co-occurrences with no preference for short offsets, which find the periods of a lattice.
period_cooccurrence:
  _target_: texmgrf.learning.Pairs
  family: cooccurrence
  rounds: 7
  per_round: 6
  radius: 32
  shape: disk
