# The least likely window: selection by Eq. 7, targets by Eqs. 4 to 6.
_target_: texmgrf.learning.MinimumLikelihood
selection: hard
alpha: 1.0
window: 80
overlap: 22
