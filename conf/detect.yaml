defaults:
  - command
  - _self_

image: ???
good: null
model: null
exclude: null
false_alarm_rate: 0.02
threshold: null
least_area: 0
masks: false
output: defects

hydra:
  help:
    template: |
      Find defects, by comparison with good parts. Writes report.html, defects.csv and overlays.

      Example: texmgrf detect good=parts/good image=parts/new output=found

        image=FILE|FOLDER       a broken file is listed in the table, and skipped. A folder in
                                MVTec's layout needs no good=, and also gives AUROC and AP
        good=FOLDER             clean images to learn from; the model is saved with the results
        model=FILE              in place of good: that model, or one of recipe=restoration
        exclude=FILE|FOLDER     a mask of what to ignore, or masks named like the images
        false_alarm_rate=0.02   the share of clean images that may be flagged
        threshold=SCORE         in place of that rate
        least_area=0            a defect of fewer pixels does not count
        masks=false             true also writes masks/ and the raw scores, maps/
        output=defects          a folder; an earlier run's results there are replaced
        seed=0 device=cpu
