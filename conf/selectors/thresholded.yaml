# Gimel'farb's parallel scheme: every offset above the interaction map's mean + k sigma.
thresholded:
  _target_: texmgrf.learning.ThresholdedPairs
  rounds: 1
  per_round: 200
  family: cooccurrence
  measure: relative_energy
  deviations: 3
  radius: 40
