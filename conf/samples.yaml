defaults:
  - command
  - _self_

output: samples

hydra:
  help:
    template: |
      Write files to try each command on: a photograph with a mask and a height map, a noisy image,
      good and new parts, and classes, all made from the embedded textures; and a slice of labels
      through a drawn sandstone, with a coarse scan of it.

      Example: texmgrf samples output=samples

        output=FOLDER   files that are already there are left alone
