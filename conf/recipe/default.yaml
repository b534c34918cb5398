# @package _global_
# A nested field of texton labels lays out the picture. The same nesting gives model.field.
defaults:
  - /field
  - /quantizer: lloyd_max
  - /selectors: [far_cooccurrence, local_bp9]
  - /objective: hardmin
  - /stopping: rounds
  - /step: ratio_brisk
  - /convergence: none
  - /calibration: persistent
  - /multiscale: layout
  - _self_

recipe:
  name: default
  base: [marginal, cooccurrence]
  steps: 20
  chains: 2
  chain_size: 32  # for model.field, whose cliques then reach 16 pixels
  synthesis_steps: 40

parts:
  patch_prior: {components: 24}  # half as many take a fifth of the time to fit
