# @package _global_
# What the selectors and the windowed objective do for the default recipe's picture.
hydra:
  mode: MULTIRUN
  sweeper:
    params:
      selectors: "[],[gld],[far_cooccurrence],[far_cooccurrence,local_bp9]"
      objective: likelihood,softmin,hardmin
