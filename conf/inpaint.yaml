defaults:
  - command
  - _self_

image: ???
mask: ???
model: null
source: null
tileable: false
estimate: sample
output: filled.png

hydra:
  help:
    template: |
      Fill the holes of an image. Known pixels, bit depth, alpha and color profile are kept.

      Example: texmgrf inpaint image=photo.jpg mask=hole.png output=filled.png

        image=FILE
        mask=FILE           of the same size; pixels over half white are filled
        model=FILE          optional; without it, the texture around each hole is learned
        source=FILE         a mask of where to take the texture from, in place of a model
        tileable=false      true, x or y: the image wraps around
        estimate=sample     with realistic grain; or mean, smoother and closer to the truth
        output=filled.png
        seed=0 device=cpu
