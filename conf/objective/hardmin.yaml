# The least likely window: selection by Eq. 7, targets by Eq. 4.
_target_: texmgrf.learning.MinimumLikelihood
selection: hard
window: 80
overlap: 22
