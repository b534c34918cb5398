# @package _global_
# A model.field that keeps its texture under plain Gibbs sweeps: the default recipe's features
# and all near pairs, with potentials that are fitted on running chains.
defaults:
  - default
  - override /selectors: [neighbor_cooccurrences, far_cooccurrence, local_bp9]
  - override /objective: likelihood
  - override /calibration: persistent_long
  - override /multiscale: none
  - _self_

recipe:
  name: sampling
  # Cliques reach 16 pixels. Longer ones let a field lean on the borders of the calibration's
  # chains, and it then drifts at other sizes.
  chain_size: 32
