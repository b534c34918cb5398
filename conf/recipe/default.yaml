# @package _global_
# Our best for synthesis.
defaults:
  - /field
  - /quantizer: lloyd_max
  - /selectors: [cooccurrence, jagstar_bp9]
  - /objective: likelihood
  - /stopping: rounds
  - /step: ratio
  - /calibration: null
  - _self_

recipe:
  name: default
  base: [marginal, cooccurrence]
  synthesis_start: seed
  synthesis_steps: 100
