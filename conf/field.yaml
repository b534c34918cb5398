# The settings that every recipe of a field has, with neutral values. See docs/configuration.md.
recipe:
  _target_: texmgrf.Recipe
  name: custom
  color: palette
  base: [marginal, gld]
  distance: jensen_shannon
  first_step: 1.0
  balanced_steps: false
  steps: 50
  sweeps_per_step: 1
  update: gibbs
  smoothing: 0.0
  target_smoothing: 0.0
  keep_best: false
  periodic_source: false
  chains: 4
  chain_size: 100
  chain_start: pieces
  periodic: false
  engine: auto
  patch_components: 0
  denoising_components: 0
  inspection: false
  synthesis_start: noise
  synthesis_steps: 200

# Fitted in this order. The other keys supply these parts' settings, and may switch one off.
parts:
  octaves: {}  # multiscale
  fields: {}
  gaussian: {}
  mixture: {}  # recipe.patch_components
  inspection: {}  # recipe.inspection
  lattice: {}  # multiscale, as are the next four; also recipe.synthesis_start=template
  layout: {}
  textons: {}
  moments: {}
  coarse_to_fine: {}
  patch_denoiser: {}  # recipe.denoising_components
