# For plain sweeps: larger chains, whose borders count for less, and the best of several trials.
defaults:
  - persistent
  - _self_

steps: 750
chains: 3
chain_size: 128
trials: 5
