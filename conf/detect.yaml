defaults:
  - command
  - _self_

image: ???
model: ???
false_alarm_rate: 0.02
output: defects

hydra:
  help:
    template: |
      Find defects in images of a learned texture. Writes an overlay for each, and defects.csv.

      Example: texmgrf detect model=model.safetensors image=parts/

        image=FILE|FOLDER       a broken file is listed in the table, and skipped
        model=FILE              from texmgrf train recipe=restoration, on a clean example
        false_alarm_rate=0.02   the share of clean images that may be flagged
        output=defects          a folder
        device=cpu
