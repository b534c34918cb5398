# Coarse-to-fine synthesis. A zero switches its stage off.
_target_: texmgrf.learning.Multiscale
most_octaves: 6
even_lighting: true
labels: 0
label_spacing: 0
label_chain_size: 96
tessellation: true
textons: 1024
texton_steps: 12
field_slack: 0.5
filters: 64
second_filters: 128
refinement_steps: 80
coarse_steps: 0
every_octave: true
