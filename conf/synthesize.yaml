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
        texture=FILE           learned by recipe=photo, or another; a folder or "[FILE,...]" is mixed
        maps=[FILE,...]        the texture's normal, height and other maps; written beside output
        model=FILE             in place of texture: one from texmgrf train
        exclude=FILE           a mask of what is not to be used
        guide=FILE marks=FILE  a painting of what goes where: in the texture's colors, or its marks'
        cutout=auto            true makes more of the alpha too; false leaves the clear parts out
        size=256               or height and width: 256x512; also seed=0 and device=cpu
        tileable=false         true makes opposite edges join; x or y only two of them
        count=3                variants from 0; tileable ones join; labels get maps of probabilities
        output=synthesis.png   with bits=8, 16, or 32 for floats; by default, as the source has

      Labels:  texmgrf synthesize texture=slice.tif recipe=labels size=64x128x128 output=rock.tif
        xy=FILE xz=FILE yz=FILE  or scan=FILE, in place of texture; 32 slices or more are a scan anyway
        "model=[FILE,FILE]"    a blend of two materials, with "weights=[0.3,0.7]"
        size=64x128x128        along z, y and x; likewise voxel_size=10x2x2 unit=um; tileable=xz
        "fractions={1:0.25}"   by label, or natural; soft=FILE gives a trend or probabilities
        coarse=FILE            a gray or segmented scan to give detail to; "grays={0:200,1:40}"
        known=FILE free=255    given points, which set the size; -1, NaN or `free` marks the rest
        known=wells.csv        x, y, z and label, in cells from 0, or from "origin={x:0,y:0,z:0}"
        output=synthesis.tif   or .npy, .vti, .raw or .gslib; report=FILE.html compares with texture
