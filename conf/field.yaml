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
  synthesis_start: noise
  synthesis_steps: 200

# In the order of fitting. A recipe turns on a part that is null, with `true` or with its settings.
parts:
  octaves: null  # evens the light, and adds coarser octaves to the example
  fields: true  # the nested fields over gray levels or colors
  gaussian: true  # a Gaussian field, for spot noise and kriging
  mixture: null  # a small mixture over patches, for filling
  lattice: null  # a near-regular texture's tessellation
  layout: null  # the nested field over texton labels
  textons: null  # mean patches, from which a picture is remade at each octave
  moments: null  # the filter moments that a picture is refined toward
  coarse_to_fine: null  # synthesis with the last four
  patch_prior: null  # a mixture over small patches, for TexturePrior
  patch_denoiser: null  # a large mixture over patches, for denoising
  surface: null  # a detector of defects
