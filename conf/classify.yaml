defaults:
  - command
  - _self_

classes: null
classifier: null
image: null
method: null
invariant: false
tolerance: null
output: classified

hydra:
  help:
    template: |
      Sort images into texture classes. Writes predictions.csv and the learned classifier.

      Example: texmgrf classify classes=examples/ image=new/

        classes=FOLDER      one subfolder of example images for each class
        classifier=FILE     in place of classes: one that an earlier run saved
        image=FILE|FOLDER   subfolders named after classes also give confusion.csv
        method=combined     or patterns, for photographs at any turn, scale and light;
                            or conditional, energy or textons
        invariant=false     true learns classes that ignore brightness and contrast
        tolerance=4         answer "none of these" beyond so many deviations; off by default
        output=classified   a folder; a run without image= keeps the tables that are there
        seed=0 device=cpu
