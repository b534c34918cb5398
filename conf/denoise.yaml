defaults:
  - command
  - _self_

image: ???
model: ???
sigma: null
output: denoised.png

hydra:
  help:
    template: |
      Remove Gaussian noise from an image of a learned texture.

      Example: texmgrf denoise image=noisy.png model=model.safetensors sigma=0.1

        image=FILE            or a folder
        model=FILE            from texmgrf train recipe=restoration, on a clean example
        sigma=0.1             the noise's deviation on a scale of 0 to 1; estimated if left out
        output=denoised.png   or a folder, in which files keep their names
        seed=0 device=cpu
