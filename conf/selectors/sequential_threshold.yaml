# Gimel'farb's Fig. 6.7: each round, every pair whose error is k deviations over the mean.
sequential_threshold:
  _target_: texmgrf.learning.SequentialThreshold
  rounds: 4
  per_round: 8
  family: cooccurrence
  deviations: 4
  radius: 40
