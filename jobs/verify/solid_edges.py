"""Solids with singular edges, against independent values:  python -m jobs.verify.solid_edges [CASE ...]

A prism is compared with the plane element method on its cross-section at a tolerance of 1e-10, and any other solid with
the simplex method. Each line gives the CPU time, the largest estimate and error, and the range of their ratios. The
exit code is 1 if an eigenvalue is marked or an estimate is too small.
"""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

import parsem
from parsem.arrays import Floats
from tests.support import simplex_meshes
from tests.support.hexahedral_meshes import FICHERA, THICK_L, prism_spectrum, write_cubes

COUNT = 10
L_SHAPE = [(-1, -1), (1, -1), (1, 0), (0, 0), (0, 1), (-1, 1)]
SHEAR = np.array([[1, 0, 0.3], [0, 1, 0.2], [0, 0, 1]])
# The settings of a solve, and the reference eigenvalues with their relative errors.
Case = tuple[dict[str, Any], Floats, Floats | float]


def prism(folder: Path, cubes: list, outline: list, sigma: float, tolerance: float, skew: float = 0.0) -> Case:
    """Return a prism of height 1 over a polygon, which `skew` shears in its plane."""
    shear = np.array([[1, 0, 0], [skew, 1, 0], [0, 0, 1]])
    file = write_cubes(folder / "prism.msh", cubes, lambda points: points @ shear)
    polygon = {"shape": "polygon", "vertices": (np.array(outline) @ shear[:2, :2]).tolist()}
    section = parsem.solve(polygon, sigma=sigma, count=COUNT, tolerance=1e-10).eigenvalues
    along = parsem.solve({"shape": "interval", "bounds": [0, 1]}, sigma=sigma, count=COUNT).eigenvalues
    truth = np.sort(np.add.outer(section, along).ravel())[:COUNT]
    return {"source": file, "sigma": sigma, "tolerance": tolerance}, truth, 1e-10


def split_face(folder: Path, condition: float) -> Case:
    """Return a Neumann box, half of one of whose faces has another condition."""
    file = write_cubes(folder / "box.msh", [(0, 0, 0), (1, 0, 0)], is_marked=lambda x: x[1] == 0 and x[0] < 1)
    polygon = {"shape": "polygon", "vertices": [[0, 0], [1, 0], [2, 0], [2, 1], [0, 1]]}
    section = parsem.solve(polygon, boundary={"edge1": condition}, count=COUNT, tolerance=1e-10).eigenvalues
    return {"source": file, "boundary": {"1": condition}}, prism_spectrum(section, 1, COUNT, False), 1e-10


def polyhedron(folder: Path, cubes: list, shear: Floats, sigma: float, tolerance: float, reference: float) -> Case:
    """Return a sheared union of cubes round the origin. Tetrahedra solve it to the tolerance `reference`."""
    points, cells = simplex_meshes.grid_mesh(3, 2, lambda centre: tuple(np.floor(2 * centre - 1)) in cubes)
    tetrahedra = simplex_meshes.write(folder / "solid.vtu", (2 * points - 1) @ shear, cells)
    other = parsem.solve(tetrahedra, sigma=sigma, count=COUNT, tolerance=reference, method="simplex")
    file = write_cubes(folder / "solid.msh", cubes, lambda points: points @ shear)
    return {"source": file, "sigma": sigma, "tolerance": tolerance}, other.eigenvalues, other.errors


CASES: dict[str, Callable[[Path], Case]] = {
    "thick-l": lambda folder: prism(folder, THICK_L, L_SHAPE, np.inf, 1e-8),
    "thick-l-neumann": lambda folder: prism(folder, THICK_L, L_SHAPE, 0, 1e-8),
    "thick-l-robin": lambda folder: prism(folder, THICK_L, L_SHAPE, 5, 1e-8),
    "thick-l-attractive": lambda folder: prism(folder, THICK_L, L_SHAPE, -2, 1e-8),
    "obtuse": lambda folder: prism(folder, [(0, 0, 0)], [(0, 0), (1, 0), (1, 1), (0, 1)], 0, 1e-8, skew=0.8),
    "dirichlet-neumann": lambda folder: split_face(folder, np.inf),
    "robin-neumann": lambda folder: split_face(folder, 30),
    "oblique-ends": lambda folder: polyhedron(folder, THICK_L, SHEAR, 0, 1e-4, 1e-5),
    "fichera": lambda folder: polyhedron(folder, FICHERA, np.eye(3), np.inf, 1e-6, 1e-6),
}


def check(name: str, folder: Path) -> bool:
    """Solve one case, print its line, and return whether it passes."""
    settings, truth, uncertainty = CASES[name](folder)
    started = time.process_time()
    spectrum = parsem.solve(**settings, count=COUNT, method="element")
    seconds = time.process_time() - started
    errors = np.abs(spectrum.eigenvalues - truth) / np.maximum(np.abs(truth), 0.1)
    ratios = (spectrum.errors / np.maximum(errors, 1e-300))[errors > uncertainty]
    print(
        f"{name}: {seconds:.0f} s, {spectrum.good.sum()} of {COUNT} good, estimate {spectrum.errors.max():.1e}, "
        f"difference {errors.max():.1e}"
        + (f", ratios {ratios.min():.1f} to {ratios.max():.0f}" if len(ratios) else ""),
        flush=True,
    )
    return bool(spectrum.good.all() and (errors <= spectrum.errors + uncertainty).all())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as directory:
        results = [check(name, Path(directory)) for name in sys.argv[1:] or CASES]
    sys.exit(not all(results))
