# Rough, but enough for a field that synthesis steers anyway.
defaults:
  - pseudolikelihood_sharp
  - _self_

sites: 12000
iterations: 40
