"""One cannot hear the shape of a drum: -Δu = λu on the two polygons of Gordon, Webb and Wolpert.

Their Dirichlet spectra are equal, and so are their Neumann spectra. A Robin condition tells them apart.

    python jobs/examples/drums.py [COUNT]        # 100 eigenvalues by default; runs under mpiexec too
"""

import sys
from pathlib import Path

import numpy as np

import parsem


def difference(sigma: float | str, count: int) -> float:
    """Return the largest relative difference between the first `count` eigenvalues of the two drums."""
    first, second = (
        parsem.solve(Path(__file__).with_name(f"drum-{n}.toml"), sigma=sigma, count=count).eigenvalues for n in (1, 2)
    )
    floor = 1 / 52  # 1/diameter² of the longer drum, for the Neumann zero
    return float(np.max(np.abs(first - second) / np.maximum(np.abs(first), floor)))


if __name__ == "__main__":
    count = int(sys.argv[1]) if len(sys.argv) > 1 else 100
    for sigma in ("dirichlet", "neumann", 1.0):
        print(f"sigma = {sigma}: the first {count} eigenvalues differ by at most {difference(sigma, count):.1e}")
