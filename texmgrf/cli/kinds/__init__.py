"""What differs between textures of tones and of labels. `choice` picks the kind for a run.

`train` and `synthesize` see a kind as a `base.Kind`, which `tones` and `labels` implement.
The latter has its grid from `label_grid`, and sums up its variants by `probabilities`.
`inpaint` sees it as a `fills.Filler`, which `tone_fills` and `label_fills` implement.
"""
