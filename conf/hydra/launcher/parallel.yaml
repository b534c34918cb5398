# One job a core, on this machine. Joblib gives each worker its share of the threads.
# With device=cuda, each job holds one GPU; set hydra.launcher.n_jobs to their number.
# Needs the extra: pip install ".[joblib]"
defaults:
  - joblib

n_jobs: -1
