# The least likely window: selection by Eq. 8, targets by Eqs. 5 and 6.
_target_: texmgrf.learning.MinimumLikelihood
selection: soft
alpha: 1.0
window: 80
overlap: 22
