# Persistent chains that now and then start again from a hole, as a fill does.
defaults:
  - persistent
  - _self_

steps: 300
rate: 0.1
chains: 4
chain_size: 100
restart: 12
