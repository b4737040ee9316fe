"""The `parsem` command with a staged method: `python staged.py STAGE words...`, where STAGE is JSON.

The method gives the Dirichlet spectrum of (0, π), shifted by sigma, in slices of ten. Keys of STAGE:
    sleep     seconds for each slice          slow    the rank that takes five times as long
    log       a file of the slices solved     fault   "exception", "hole", "input", "stall", "block" or "full"
    rank      where the fault strikes (all)   start   the index from which it strikes
    memory    modelled bytes of a slice       size    the eigenvalues of a slice, in place of ten
    late      seconds until a slice is late   trace   whether each rank prints the peak of Python's allocations
"""

import errno
import importlib
import json
import os
import sys
import time
import tracemalloc

import numpy as np

from parsem.errors import InputError
from parsem.methods import choice
from parsem.methods.interface import Certificate, Cost, Slice
from parsem.parallel.launcher import launch


def no_space(descriptor):
    raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))


class Staged:
    name = "exact"
    summary = "staged"
    cooperative = False

    def __init__(self, **stage):
        self.stage = stage

    def size(self, sigma):
        return None

    def slice_ends(self, last):
        size = self.stage.get("size", 10)
        return list(range(size, last + size, size))

    def cost(self, first, last):
        scale = 1 if self.stage.get("fault") == "block" else 1e-4
        return Cost(last, self.stage.get("memory", 0), scale * last * (last - first + 1), scale * last, last // 45)

    def solve(self, sigmas, first, last, team):
        stage, rank = self.stage, launch().rank if launch() else 0
        fault = stage.get("fault") if stage.get("rank", rank) == rank and last >= stage.get("start", 1) else None
        for sigma in sigmas:
            time.sleep(stage.get("sleep", 0) * (5 if stage.get("slow") == rank else 1))
            if fault == "exception":
                raise ZeroDivisionError("staged")
            if fault == "input":
                raise InputError("staged bad input.")
            if fault == "stall":
                time.sleep(600)
            if fault == "block":
                sum(range(10**12))  # like LAPACK, it keeps the interpreter to itself
            if fault == "full":
                os.fsync = no_space
            team.sum(np.zeros(1))
            if "log" in stage and team.rank == 0:
                with open(stage["log"], "a") as log:
                    log.write(json.dumps({"sigma": sigma, "first": first, "last": last, "rank": rank}) + "\n")
            n = np.arange(first, last + (fault != "hole"))
            certificate = Certificate(((first - 0.5) ** 2 + sigma, (last + 0.5) ** 2 + sigma), (first - 1, last))
            yield Slice(sigma, first, n**2 + sigma, np.full(len(n), 1e-16), np.ones(len(n)), certificate)


if __name__ == "__main__":
    stage = json.loads(sys.argv[1])
    choice.build_solver = lambda *arguments: choice.Solver(Staged(**stage), None)
    choice.Solver.can_share = True
    from parsem.cli.main import main

    if "late" in stage:
        from parsem.run import progress

        progress._LATE_SECONDS = stage["late"]
    if stage.get("trace"):
        from parsem.parallel.threads import one_thread

        importlib.import_module("parsem.cli.solve")
        with one_thread():  # it loads SciPy, which is not to be counted
            tracemalloc.start()
    code = main(sys.argv[2:])
    if stage.get("trace"):
        print(f"traced peak {tracemalloc.get_traced_memory()[1]}")
    sys.exit(code)
