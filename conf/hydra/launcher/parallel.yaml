# One job a core, on this machine. Joblib gives each worker its share of the threads.
# Needs the extra: pip install ".[joblib]"
defaults:
  - joblib

n_jobs: -1
