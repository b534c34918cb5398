# Chains that start again from noise in turn, so that plain sweeps make the texture from noise.
defaults:
  - persistent
  - _self_

steps: 1200
rate: 0.04  # larger steps would steer each new chain, and so hide what the field lacks
chains: 3
chain_size: 120
restart: 80
hole: 1.0
