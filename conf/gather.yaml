defaults:
  - command
  - _self_

sweep: ???
output: null

hydra:
  help:
    template: |
      Gather the runs of a sweep into a table, sweep.csv, and a contact sheet, sweep.png.

      Example: texmgrf gather sweep=multirun/2030-01-31/12-00-00

        sweep=FOLDER    every training run below it counts; failed ones are listed too
        output=FOLDER   where to write; the sweep's folder by default
