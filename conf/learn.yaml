# What `texmgrf.fit` and `texmgrf.load_recipe` compose.
defaults:
  - recipe: default
  - _self_
