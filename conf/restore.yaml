defaults:
  - command
  - _self_

image: ???
model: ???
scale: 1
blur: 0.0
sigma: 0.01
output: restored.png

hydra:
  help:
    template: |
      Enlarge or deblur an image of a learned texture.

      Example: texmgrf restore image=small.png model=model.safetensors scale=4

        image=FILE            or a folder
        model=FILE            from texmgrf train recipe=restoration, on a sharp example at the
                              scale of the result
        scale=4               each pixel of the image is the mean of 4x4 of the result
        blur=1.5              the deviation of a Gaussian blur, in pixels of the result
        sigma=0.01            the deviation of the image's noise, on a scale of 0 to 1
        output=restored.png   or a folder, in which files keep their names
        seed=0 device=cpu
