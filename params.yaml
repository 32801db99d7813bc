# One section a stage: every size, seed and physical input.

cluster:
  # Address of a dask.distributed scheduler for fits, Monte Carlo and chains; null runs them here.
  # Results do not depend on it, so changing it reruns nothing.
  scheduler: null
