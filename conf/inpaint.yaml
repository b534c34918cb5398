defaults:
  - command
  - _self_
  - recipe: null

image: ???
mask: null
maps: []
size: null
anchor: null
cutout: auto
invert: null
model: null
source: null
tileable: false
estimate: sample
output: filled.png

hydra:
  help:
    template: |
      Fill the holes of an image. Known pixels, depth, alpha and metadata are kept.

      Example: texmgrf inpaint image=photo.jpg mask=hole.png output=filled.png
      Folder:  texmgrf inpaint image=scans mask=dust.png output=clean

        image=FILE          or a folder
        mask=FILE           of the same size: any paint on black, white, a clear layer or a copy of
                            the image, or a hole erased from that; or a folder of masks, by name.
                            Without a mask, the image's transparent part and voids are filled
        maps=[FILE,...]     the image's normal, height and other maps, which are filled alike;
                            output is then a folder
        size=600x900        a larger height and width, to extend the canvas; mask is then optional
        anchor=center       where the image lies on it: top, left, top_left, bottom_right...
        cutout=true         fill the image's alpha too, as for foliage
        invert=true         fill what the mask does not mark: for black and white, the black
        model=FILE          optional; without it, the texture around each hole is learned
        recipe=labels       for a segmented image, TIFF stack or .npy: only its own labels fill
                            it, as with a model of labels. A stack may have a stack of masks
        source=FILE         a mask of where to take the texture from, in place of a model
        tileable=false      true, x or y: the image wraps around
        estimate=sample     with realistic grain; or mean, smoother and closer to the truth
        output=filled.png   or a folder, in which files keep their names
        seed=0 device=cpu
