# Gimel'farb's analytical sequential scheme, for co-occurrences. It chooses `per_round` families.
analytical:
  _target_: texmgrf.learning.AnalyticalPairs
  rounds: 1
  per_round: 15
  measure: chi_square
  radius: 40
