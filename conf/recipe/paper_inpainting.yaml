# @package _global_
# The nested MGRF paper's Table 3: 16 levels, no marginal, and potentials tuned for plain Gibbs
# sampling. Chains start from the image, as a fill does, so that they keep its brightness.
defaults:
  - paper
  - override /quantizer: uniform
  - override /objective: likelihood
  - override /calibration: persistent_holes
  - _self_

# At the paper's 40, offsets fall out of step wherever the weave's period differs by 2%.
gld_radius: 20

quantizer:
  levels: 16

recipe:
  name: paper_inpainting
  base: [gld]
  chain_start: pieces
  chains: 2
  steps: 30
