"""Solve every mesh in a folder at the defaults, for sigma = 1:  python -m jobs.verify.mesh_files FOLDER [COUNT]

A mesh that fills its bounding box is also compared with the exact spectrum of that box.
"""

import math
import sys
import time
from pathlib import Path

import numpy as np

import parsem
from parsem.geometry.shapes.catalogue import build_domain
from parsem.problem.mesh_formats import is_mesh_file


def check(path: Path, count: int | None) -> bool:
    table = {"shape": "mesh", "file": str(path)}
    started = time.perf_counter()
    spectrum = parsem.solve(table, sigma=1, count=count)
    seconds, passed = time.perf_counter() - started, bool(spectrum.good.all())
    domain = build_domain(table)
    patches = domain.patches()
    line = f"{path.name}: {len(patches.cells)} patches, {spectrum.good.sum()} of {len(spectrum)} good, {seconds:.1f} s"
    points = np.concatenate([nodes.reshape(-1, domain.dimension) for nodes in patches.nodes])
    widths = np.ptp(points, axis=0)
    if math.isclose(widths.prod(), domain.volume, rel_tol=1e-10):
        box = {"shape": "box" if domain.dimension == 3 else "rectangle", "bounds": [[0, width] for width in widths]}
        exact = parsem.solve(box, sigma=1, count=count, method="exact").eigenvalues
        error = np.abs(spectrum.eigenvalues / exact - 1).max()
        line += f", within {error:.1e} of the exact spectrum"
        passed &= error <= 1e-8
    print(line, flush=True)
    return passed


if __name__ == "__main__":
    files = sorted(path for path in Path(sys.argv[1]).iterdir() if path.is_file() and is_mesh_file(path))
    results = [check(path, int(sys.argv[2]) if len(sys.argv) > 2 else None) for path in files]
    sys.exit(not (results and all(results)))
