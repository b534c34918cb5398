defaults:
  - command
  - _self_

image: ???
maps: []
cutout: auto
tileable: true
even_lighting: false
output: tiled

hydra:
  help:
    template: |
      Make a photograph join at its edges. Only a band along them is redrawn.

      Example: texmgrf tile image=wall.png "maps=[normal.png,height.png]" output=tiled

        image=FILE
        maps=[FILE,...]       of the same size; they stay aligned, each at its own depth
        cutout=auto           true redraws the image's alpha too, as for foliage; false keeps it
        tileable=true         or x to join only left and right, or y
        even_lighting=false   true also takes out a slope of light, and so changes every pixel
        output=tiled          a folder, in which the files keep their names
        seed=0
