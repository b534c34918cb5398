# Persistent contrastive divergence.
_target_: texmgrf.learning.Persistent
steps: 300
rate: 0.01
chains: 4
chain_size: 100
restart: 0
trials: 0
