"""The commands for clusters: `parsem slurm` writes a batch script, and `parsem doctor` checks the installation.

    slurm            the command, which puts the following together
    flags            SLURM's notations for sizes and times
    sbatch_options   the user's own #SBATCH options
    resources        the tasks, memory and time to ask for
    job_arrays       the site's limit on an array, and the shard that an array's task solves
    script           the text of the script
    doctor           the command
    installation     the entries of its report

`parsem slurm --help` must not wait for NumPy, so the two commands import the heavy modules inside functions.
"""
