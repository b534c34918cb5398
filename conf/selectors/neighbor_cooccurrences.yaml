# Every co-occurrence within a small radius.
neighbor_cooccurrences:
  _target_: texmgrf.learning.Neighbors
  rounds: 1
  family: cooccurrence
  radius: 3
