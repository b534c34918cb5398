defaults:
  - command
  - _self_

texture: ???
most: 40
densities: [mixed]
queries: 2000
output: order.png

hydra:
  help:
    template: |
      Estimate the order (a radius) of a texture's nonparametric MRF, and plot the curves.

      Example: texmgrf order texture=gravel "densities=[mixed,gaussian,delta]"

        texture=NAME        a path, an embedded name or a Brodatz name
        most=40             the highest order tried
        densities=[mixed]   the paper's Eq. 6; gaussian is its Eq. 2, and delta its Eq. 5
        queries=2000        how many sites the sum runs over
        output=order.png
        seed=0 device=cpu
