# @package _global_
# Our best for denoising, the mean of a fill, and the prior. For defects, use recipe=inspection.
defaults:
  - /field
  - /quantizer: uniform
  - /selectors: [gld, neighbors, curvature]
  - /objective: likelihood
  - /stopping: rounds
  - /step: ratio
  - /convergence: none
  - /calibration: persistent
  - /multiscale: none
  - _self_

quantizer:
  levels: 32

recipe:
  name: restoration
  color: components
  base: [marginal, gld]
  steps: 20
  synthesis_start: spot_noise
  synthesis_steps: 40

parts:
  mixture: true
  patch_prior: true
  patch_denoiser: true
  surface: {from_pieces: true}
