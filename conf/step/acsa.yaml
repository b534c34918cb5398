# One adaptive gain for each table entry.
_target_: texmgrf.learning.Almeida
rate: 1.0
adaptation: 0.1
memory: 0.9
