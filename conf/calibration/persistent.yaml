# Persistent contrastive divergence: plain sweeps from a piece of the texture then keep it.
_target_: texmgrf.learning.Persistent
steps: 200
rate: 0.15
chains: 1
chain_size: 128
restart: 0
hole: 0.5
decay: 0.1
sites: 6000
iterations: 20
whole_image: true
