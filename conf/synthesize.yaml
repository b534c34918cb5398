defaults:
  - command
  - _self_
  - recipe: photo

texture: null
xy: null
xz: null
yz: null
maps: []
model: null
size: null  # that of `known`, or else 256x256
known: null
free: null
tileable: false
output: synthesis.png
report: null
bits: null

hydra:
  help:
    template: |
      Make more of a texture, from a photograph or a saved model.

      Example: texmgrf synthesize texture=wall.jpg size=2048 tileable=true output=big.png
      Volume:  texmgrf synthesize texture=slice.tif recipe=labels size=128x128x128 output=rock.tif

        texture=FILE           learned first, with recipe=photo unless another is named
        maps=[FILE,...]        the texture's normal, height and other maps; written beside output
        model=FILE             in place of texture: one from texmgrf train
        size=256               or height and width: 256x512
        tileable=false         true makes opposite edges join; x or y only two of them
        output=synthesis.png
        bits=8                 or 16; or 32 for floats. A photo model keeps its source's
        seed=0 device=cpu

      With recipe=labels or a model of it, for segmented images of 2 to 16 values:
        texture=FILE           an image, a TIFF stack or .npy; a folder; or "[FILE,...]"
        xy=FILE xz=FILE yz=FILE   in place of texture, if the material differs by direction
        size=64x128x128        depth, height and width; written to synthesis.tif, or to a .npy
        tileable=xz            true, or any of the axes x, y and z
        known=FILE free=255    given points, which set the size; -1, NaN or `free` marks the rest
        report=FILE.html       the source beside the result; with a model, add texture=FILE
