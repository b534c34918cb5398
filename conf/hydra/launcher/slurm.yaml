# A Slurm job array. Add your site's settings, such as hydra.launcher.partition=short
# With device=cuda, each job asks for one GPU.
# Needs the extra: pip install ".[slurm]"
defaults:
  - submitit_slurm

cpus_per_task: 2
mem_gb: 4
timeout_min: 30
