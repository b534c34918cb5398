defaults:
  - command
  - _self_

model: ???
size: [256, 256]
tileable: false
output: synthesis.png
bits: 8

hydra:
  help:
    template: |
      Make more of a texture from a saved model.

      Example: texmgrf synthesize model=model.safetensors 'size=[512,512]' tileable=true

        model=FILE             from texmgrf train
        size=[256,256]         height, width
        tileable=false         true makes opposite edges join
        output=synthesis.png
        bits=8                 or 16; or 32 for a float TIFF
        seed=0 device=cpu
