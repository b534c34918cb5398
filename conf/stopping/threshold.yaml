# A selector stops when its best candidate is this close already.
_target_: texmgrf.learning.Threshold
least_error: 0.005
