"""Polygons against published values, and against the built-in shapes in value and time.

python -m jobs.verify.polygon_shapes [COUNT]
"""

import math
import sys
import time
from typing import Any

import numpy as np

import parsem


def regular(sides: int) -> list[list[float]]:
    """Of area π."""
    radius = math.sqrt(math.tau / (sides * math.sin(math.tau / sides)))
    return [[radius * math.cos(math.tau * n / sides), radius * math.sin(math.tau * n / sides)] for n in range(sides)]


H_SHAPE = [[-1, -2], [0, -2], [0, -1], [1, -1], [1, -2], [2, -2], [2, 1], [1, 1], [1, 0], [0, 0], [0, 1], [-1, 1]]
# Dirichlet eigenvalues: Jones, Adv. Comput. Math. 43 (2017); Betcke and Trefethen, SIAM Rev. 47 (2005).
PUBLISHED: dict[str, tuple[Any, list[float]]] = {
    "pentagon": (regular(5), [6.022137932042634]),
    "hexagon": (regular(6), [5.917417831613661]),
    "H-shape": (H_SHAPE, [7.7330888559, 8.5517268486, 13.9276332229]),
}
AS_POLYGONS: dict[str, dict[str, Any]] = {
    "l-shape": {"shape": "polygon", "vertices": [[-1, -1], [0, -1], [0, 0], [1, 0], [1, 1], [-1, 1]]},
    "mushroom": {
        "shape": "polygon",
        "vertices": [[1.5, 0], [0, 1.5], [-1.5, 0], [-0.5, 0], [-0.5, -1], [0.5, -1], [0.5, 0]],
        "arcs": {"edge1": [0, 0], "edge2": [0, 0]},
    },
}


def timed(source: Any, count: int) -> tuple[Any, float]:
    started = time.perf_counter()
    values = parsem.solve(source, potential="x^2 + y^2", sigma=1, count=count).eigenvalues
    return values, time.perf_counter() - started


def main(count: int) -> int:
    failed = False
    for name, (vertices, values) in PUBLISHED.items():
        found = parsem.solve({"shape": "polygon", "vertices": vertices}, sigma="dirichlet").eigenvalues
        error = np.abs(found[: len(values)] / values - 1).max()
        print(f"{name}: within {error:.1e} of the published values", flush=True)
        failed |= not error <= 1e-8
    for name, table in AS_POLYGONS.items():
        (expected, built_in), (found, as_polygon) = timed(name, count), timed(table, count)
        error, ratio = np.abs(found / expected - 1).max(), as_polygon / built_in
        print(f"{name} as a polygon: {count} eigenvalues within {error:.1e}, in {ratio:.2f} times the {built_in:.1f} s")
        failed |= not (error <= 2e-8 and ratio <= 2)
    return int(failed)


if __name__ == "__main__":
    sys.exit(main(int(sys.argv[1]) if len(sys.argv) > 1 else 1000))
