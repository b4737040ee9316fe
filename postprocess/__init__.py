"""Reading runs, gap and level statistics, figures and reports. Serial; no MPI, no PETSc."""
