# @package _global_
# For segmented micrographs and maps of facies: nested fields over 2 to 16 labels, at several
# octaves. They make images and volumes.
defaults:
  - /selectors: [neighborhood, templates, label_pairs]
  - /objective: likelihood
  - /stopping: rounds
  - /step: ratio_rare
  - /convergence: none
  - /calibration: none
  - _self_

recipe:
  _target_: texmgrf.labels.recipe.LabelRecipe
  name: labels
  base: [marginal]
  distance: jensen_shannon
  first_step: 0.0
  steps: 20
  sweeps_per_step: 1
  update: neighbor
  target_smoothing: 0.0
  keep_best: false
  chains: 1
  chain_size: 128
  chain_start: pieces
  engine: auto
  synthesis_steps: 150

parts:
  labels: true
