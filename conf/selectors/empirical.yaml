# Gimel'farb's empirical sequential scheme, by `recipe.distance`. He adds 1, 2 or 4 a round.
empirical:
  _target_: texmgrf.learning.Pairs
  rounds: 20
  per_round: 1
  family: cooccurrence
  radius: 40
  shape: square
