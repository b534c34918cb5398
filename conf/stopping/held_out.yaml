# A selector stops when held-out windows would gain nothing.
_target_: texmgrf.learning.HeldOut
share: 0.3
