# A Slurm job array. Add your site's settings, such as hydra.launcher.partition=short
# For a GPU a job, add: hydra.launcher.gpus_per_node=1 device=cuda
# Needs the extra: pip install ".[slurm]"
defaults:
  - submitit_slurm

cpus_per_task: 2
mem_gb: 4
timeout_min: 30
