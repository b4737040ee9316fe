"""Running a problem: checking it, planning it, scheduling its slices on groups of ranks, and judging the result.

A *run* is all that is asked of one problem, usually in one folder. A *job* is one invocation of parsem on it, with any
number of MPI ranks; a *shard* is a job that solves a fixed share of the run. The ranks of a job form equal *groups*,
and a group solves one *task* at a time: a slice of consecutive indices, for one or more values of sigma.

A job goes through `preparation.prepare` and then `job.execute`.
"""
