# @package _global_
# A model.field from which plain Gibbs sweeps make a fine lattice, even from noise.
# Pairs alone cannot tell a lattice from a mixture of stripes, but wide patterns can.
defaults:
  - default
  - override /selectors: [neighbor_cooccurrences, period_cooccurrence, far_cooccurrence, jagstar_bp9]
  - override /objective: likelihood
  - override /calibration: persistent_long
  - override /multiscale: none
  - _self_

recipe:
  name: sampling
  chain_size: 80
  chain_start: noise  # so that nesting chooses the features that such chains lack

parts:
  octaves: {most: 1}  # evens the light, which a field could imitate only by drifting
