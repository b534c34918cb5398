defaults:
  - command
  - _self_
  - recipe: default
  - experiment: null

texture: cane
xy: null
xz: null
yz: null
scan: null
exclude: null
maps: []
cutout: auto
size: [256, 256]
tileable: false
known: null
free: null
fractions: null
soft: null
coarse: null
grays: null
voxel_size: null
unit: null
origin: null
holdout: 0.2
checkpoint: null

hydra:
  run:
    dir: ${oc.select:output,outputs/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}}
  sweep:
    dir: ${oc.select:output,${default_sweep_dir}}
  output_subdir: .hydra.pending  # it becomes .hydra when the run is complete
  help:
    template: |
      Learn a texture model from one image; write it, a synthesis, metrics and a report.

      Example: texmgrf train texture=brick size=512
      Sweep:   texmgrf train -m texture=brick,grass seed=0,1 hydra/launcher=parallel

        texture=cane        a file or a folder; brick, grass, gravel, cane, weave; or D1 to D112 (Brodatz)
        recipe=default      or photo, inspection, restoration, paper, frame, pairwise,
                            nonparametric, labels, my.yaml
        exclude=mask.png    what it marks is not learned from
        maps=[FILE,...]     a material's other images, for recipe=photo; cutout as in synthesize
        size=256x256        of the synthesis; tileable=true makes it wrap around
        holdout=0.2         share of rows kept out of training, for the score
        checkpoint=FILE     written after each round; the same command resumes from it
        seed=0 device=cpu threads=N output=FOLDER

      recipe=labels is for segmented images and scans. It also takes a volume's size=64x128x128,
      and as in synthesize: scan, xy, xz, yz, fractions, known, soft, coarse and voxel_size.

      Groups and parts: "selectors=[gld,filters]" objective=softmin parts.moments.steps=60
      Add --cfg job to list every setting.
