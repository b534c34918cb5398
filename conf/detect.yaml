defaults:
  - command
  - _self_

image: null
good: null
trusted: false
bad: null
model: null
exclude: null
false_alarm_rate: 0.02
threshold: null
least_area: 0
masks: false
exit_code: false
output: defects

hydra:
  help:
    template: |
      Find defects, by comparison with good parts. Writes report.html, defects.csv and overlays.

      Example: texmgrf detect good=parts/good image=parts/new output=found

        image=FILE|FOLDER       a broken file is listed in the table, and skipped. A folder in
                                MVTec's layout needs no good=, and also gives AUROC and AP
        good=FOLDER             clean images to learn from; the model is saved with the results
        trusted=false           true, or [a.png,b.png]: good images that count even if they are odd
        bad=FILE|FOLDER         known bad parts: shows what each threshold would catch. Without
                                image=, they are the images to inspect
        model=FILE              in place of good: that model, or one of recipe=restoration
        exclude=FILE|FOLDER     a mask of what to ignore, or masks named like the images
        false_alarm_rate=0.02   the share of clean images that may be flagged
        threshold=SCORE         in place of that rate
        least_area=0            a defect of fewer pixels does not count
        masks=false             true also writes masks/ and the raw scores, maps/
        exit_code=false         true exits with 1 if a part is flawed, else 3 if one was not judged
        output=defects          a folder; a whole run replaces the last one's results, and no more
        seed=0 device=cpu
