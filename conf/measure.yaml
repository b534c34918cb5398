defaults:
  - command
  - _self_

image: null
scan: null
voxel_size: null
unit: null
output: measures.csv

hydra:
  help:
    template: |
      Measure the phases of a segmented image or volume: fractions, surfaces and transport.

      Example: texmgrf measure image=rock.tif output=measures.csv

        image=FILE            an image, a TIFF stack, a .npy file or a GSLIB grid of up to 16 labels;
                              of a folder, each file is measured by itself
        scan=FOLDER           in place of image: the slices of one volume, in the order of their names
        voxel_size=2.5        or depth, height and width: 10x2.5x2.5; by default, as the file states
        unit=um               of voxel_size
        output=measures.csv   a row for each figure

      Diffusivity is the steady flux through one label, over that through open space. Tortuosity is
      the factor fraction / diffusivity, and is left blank if no path crosses. z runs through the
      slices, y down their rows, and x along them. The work is done on the CPU.
