# Robbins-Monro steps.
_target_: texmgrf.learning.RobbinsMonro
rate: 1.0
delay: 15
