# @package _global_
# Gimel'farb's Figs. 3.2 and 6.1 to 6.7: his schemes, on D1.
defaults:
  - override /recipe: pairwise

texture: D1
size: [128, 128]

hydra:
  mode: MULTIRUN
  sweeper:
    params:
      selectors: "[thresholded],[empirical],[analytical],[combined],[analytical,sequential_threshold]"
