defaults:
  - command
  - _self_

sweep: ???
output: null

hydra:
  help:
    template: |
      Gather the runs of a sweep into two tables and a contact sheet.

      Example: texmgrf gather sweep=multirun/2030-01-31/12-00-00

        sweep=FOLDER    every training run below it counts; failed ones are listed too
        output=FOLDER   where to write; the sweep's folder by default

      sweep.csv         a row for each run, and a column for each swept key and each figure
      sweep_means.csv   a row for each setting, with each figure's mean and deviation over seeds
      sweep.png         the pictures along the sweep's axes, beside their source
