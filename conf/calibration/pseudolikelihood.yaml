# Each pixel given its neighbors: convex, and needs no sampling.
_target_: texmgrf.learning.PseudoLikelihood
sites: 30000
iterations: 100
smoothness: 0.001
decay: 1.0e-6
