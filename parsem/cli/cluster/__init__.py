"""Running on a cluster: `parsem slurm` and `parsem doctor`."""
