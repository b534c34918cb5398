# Adaptive histogram equalization, as in the nested MGRF paper.
_target_: texmgrf.learning.Clahe
levels: 8
tiles: 16
clip_limit: 0.03
