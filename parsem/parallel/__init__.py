"""Everything about processes: MPI, launchers, signals, BLAS threads and available memory.

This is the only package that imports mpi4py, and importing it does not start MPI. The numerical code sees only `Team`.

    team, mpi_team   a set of ranks and its collective operations
    world            all the ranks of a job: forming groups, waiting, and agreeing on errors
    launcher         whether mpiexec or srun started this process, read from the environment
    slurm_step       whether a process inside a SLURM step is one of the step's tasks
    runtime          loading and initialising the MPI library
    error_handler    the collective error handler: an error on one rank ends the job with one message
    signals          the signals that stop a job
    watchdog         a helper process that ends a rank which cannot answer such a signal
    threads          the number of BLAS threads per rank
    memory           the memory that a rank may use

A function is "Collective" if every rank of its team must call it, and "Local" if a rank may call it by itself.
"""
