defaults:
  - command
  - _self_
  - recipe: photo

texture: null
xy: null
xz: null
yz: null
scan: null
maps: []
exclude: null
guide: null
marks: null
cutout: auto
count: null
model: null
weights: null
size: null  # what `guide`, `known`, `soft` or `coarse` implies, or else 256x256
known: null
free: null
fractions: null
soft: null
coarse: null
grays: null
voxel_size: null
unit: null
origin: null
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

      With recipe=labels or its model, for images, stacks, .npy or GSLIB files of 2 to 16 values:
        texture=FILE           a stack of 32 slices or more is a scan; "[FILE]" keeps them separate
        scan=FILE              in place of texture: a scan, however few its slices
        xy=FILE xz=FILE yz=FILE   in place of texture, if the material differs by direction
        "model=[FILE,FILE]"    a blend of materials, with "weights=[0.3,0.7]"
        size=64x128x128        depth, height and width, which are z, y and x
        tileable=xz            true, or any of the axes x, y and z
        "fractions={1:0.25}"   by label; fractions=natural lets them vary as in real pieces
        known=FILE free=255    given points, which set the size; -1, NaN or `free` marks the rest
        known=wells.csv        or a table of x, y, z and label, which counts the cells from 0
        "origin={x:0,y:0,z:0}" the grid's corner, if the table has lengths instead
        soft=FILE              the labels' shares on a coarser grid: a trend, or probabilities
        coarse=FILE            a gray or segmented scan to give detail to; "grays={0:200,1:40}"
        count=20               also writes each label's map of probabilities
        output=synthesis.tif   or .npy, .vti, .raw or .gslib
        voxel_size=2.5 unit=um   or 10x2.5x2.5; by default, as the source states
        report=FILE.html       the source beside the result; with a model, add texture=FILE
