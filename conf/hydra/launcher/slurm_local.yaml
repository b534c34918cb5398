# A rehearsal of `slurm` on this machine. It starts all jobs at once.
defaults:
  - submitit_local

cpus_per_task: 1
timeout_min: 30
