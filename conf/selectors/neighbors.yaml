# Every difference within a small radius.
neighbors:
  _target_: texmgrf.learning.Neighbors
  rounds: 1
  family: gld
  radius: 3
