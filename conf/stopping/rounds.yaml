# Every selector runs all its rounds.
_target_: texmgrf.learning.Stopping
