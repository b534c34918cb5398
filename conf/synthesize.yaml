defaults:
  - command
  - _self_
  - recipe: photo

texture: null
xy: null
xz: null
yz: null
maps: []
exclude: null
guide: null
marks: null
cutout: auto
count: null
model: null
size: null  # that of `guide` or `known`, or else 256x256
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

        texture=FILE           learned by recipe=photo, or another; a folder or "[FILE,...]" is mixed
        maps=[FILE,...]        the texture's normal, height and other maps; written beside output
        model=FILE             in place of texture: one from texmgrf train
        exclude=FILE           a mask of what is not to be used
        guide=FILE marks=FILE  a painting of what goes where: in the texture's colors, or its marks'
        cutout=auto            true makes more of the alpha too; false leaves the clear parts out
        size=256               or height and width: 256x512
        tileable=false         true makes opposite edges join; x or y only two of them
        count=3                so many variants, numbered from 0; tileable ones join each other
        output=synthesis.png   with bits=8, 16, or 32 for floats; by default, as the source has
        seed=0 device=cpu

      With recipe=labels or its model, for segmented images, TIFF stacks or .npy of 2 to 16 values:
        xy=FILE xz=FILE yz=FILE   in place of texture, if the material differs by direction
        size=64x128x128        depth, height and width; written to synthesis.tif, or to a .npy
        tileable=xz            true, or any of the axes x, y and z
        known=FILE free=255    given points, which set the size; -1, NaN or `free` marks the rest
        report=FILE.html       the source beside the result; with a model, add texture=FILE
