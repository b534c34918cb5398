defaults:
  - command
  - _self_
  - recipe: photo

texture: null
maps: []
model: null
size: [256, 256]
tileable: false
output: synthesis.png
bits: null

hydra:
  help:
    template: |
      Make more of a texture, from a photograph or a saved model.

      Example: texmgrf synthesize texture=wall.jpg size=2048 tileable=true output=big.png

        texture=FILE           learned first, with recipe=photo unless another is named
        maps=[FILE,...]        the texture's normal, height and other maps; written beside output
        model=FILE             in place of texture: one from texmgrf train
        size=256               or height and width: 256x512
        tileable=false         true makes opposite edges join; x or y only two of them
        output=synthesis.png
        bits=8                 or 16; or 32 for floats. A photo model keeps its source's
        seed=0 device=cpu
