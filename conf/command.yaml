# What every command shares. Only `train` has a run directory; the others write where told.
defaults:
  - override hydra/job_logging: none
  - override hydra/hydra_logging: none
  - _self_

seed: 0
device: cpu
threads: null
imports: []  # modules that define your own features
config_dir: null  # the same as --config-dir
default_sweep_dir: multirun/${now:%Y-%m-%d}/${now:%H-%M-%S-%f}

hydra:
  run:
    dir: .
  sweep:
    dir: ${default_sweep_dir}
  output_subdir: null
  callbacks:
    launch_checks:
      _target_: texmgrf.cli.sweeps.LaunchChecks
  job:
    name: texmgrf
    chdir: false
