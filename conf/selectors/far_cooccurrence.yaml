# Co-occurrences of sites far enough apart to hold a lattice together.
defaults:
  - cooccurrence
  - _self_

cooccurrence:
  rounds: 6
  per_round: 6
  radius: 32
  clique_power: 1.5
