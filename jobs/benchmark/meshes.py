"""Compare parsem with NGSolve on meshes of triangles and tetrahedra: 10 Neumann eigenvalues at 1e-8, on one core.

    python -m jobs.benchmark.meshes [FILE:ORDER ...] [--ngsolve PYTHON]

A file must be a mesh of the unit square or cube that meshio reads. Without files, Gmsh makes two squares and three
cubes. NGSolve solves on the file's own cells, under ARPACK and with no error estimate, at the order given.
Each solver is a process of its own, and is charged its CPU time, start-up included.
It prints a Markdown table, and exits with 1 if parsem misses the tolerance.
"""

import argparse
import itertools
import json
import os
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import numpy as np

COUNT = 10
TOLERANCE = 1e-8
# The shape, Gmsh's mesh size and NGSolve's order, for about 10,000 and 50,000 triangles and 200 to 2,800 tetrahedra.
GENERATED = (("square", 0.0153, 3), ("square", 0.0068, 3), ("cube", 0.45, 7), ("cube", 0.17, 6), ("cube", 0.12, 5))

PARSEM = """
import json, sys
import parsem
spectrum = parsem.solve(sys.argv[1], count=int(sys.argv[2]), method=sys.argv[3])
print(json.dumps({"values": list(spectrum.eigenvalues), "method": spectrum.method}))
"""

NGSOLVE = """
import json, sys
import meshio, ngsolve, numpy as np
from netgen.meshing import Mesh
from scipy.sparse.linalg import LinearOperator, eigsh

cells = meshio.read(sys.argv[1])
dimension, kind = (3, "tetra") if "tetra" in cells.cells_dict else (2, "triangle")
mesh = Mesh(dim=dimension)
mesh.AddPoints(np.ascontiguousarray(cells.points, dtype=float))
mesh.AddElements(dimension, mesh.AddRegion("all", dimension), cells.cells_dict[kind].astype(np.int32), 0)
space = ngsolve.H1(ngsolve.Mesh(mesh), order=int(sys.argv[3]))
u, v = space.TnT()
shifted = ngsolve.BilinearForm((ngsolve.grad(u) * ngsolve.grad(v) + u * v) * ngsolve.dx, symmetric=True).Assemble().mat
mass = ngsolve.BilinearForm(u * v * ngsolve.dx, symmetric=True).Assemble().mat
given, image = mass.CreateColVector(), mass.CreateColVector()

def operator(matrix):
    def apply(vector):
        given.FV().NumPy()[:] = vector.ravel()
        image.data = matrix * given
        return image.FV().NumPy().copy()
    return LinearOperator((space.ndof,) * 2, apply, dtype=float)

inverse = operator(shifted.Inverse(space.FreeDofs(), inverse="sparsecholesky"))
values = eigsh(operator(shifted), int(sys.argv[2]), operator(mass), sigma=0, OPinv=inverse, tol=1e-10)[0] - 1
print(json.dumps({"values": sorted(values), "method": f"order {sys.argv[3]}, {space.ndof:,} unknowns"}))
"""


@dataclass(frozen=True)
class MeshTiming:
    """One solver's run."""

    method: str
    seconds: float
    megabytes: float
    error: float


def measure(python: str, program: str, file: Path, dimension: int, setting: object) -> MeshTiming:
    """Run one of the programs on one thread, and compare its eigenvalues with the exact ones."""
    threads = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
    words = [python, "-c", program, str(file), str(COUNT), str(setting)]
    with subprocess.Popen(words, stdout=subprocess.PIPE, text=True, env=os.environ | threads) as process:
        assert process.stdout is not None
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        raise SystemExit(f"a solver failed on {file}")
    result = json.loads(output.splitlines()[-1])
    truth = np.pi**2 * np.sort([np.dot(m, m) for m in itertools.product(range(COUNT), repeat=dimension)])[:COUNT]
    error = (np.abs(result["values"] - truth) / np.maximum(truth, 1 / dimension)).max()
    return MeshTiming(result["method"], usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1e3, float(error))


def generate(folder: Path, shape: str, size: float) -> Path:
    """Mesh the unit "square", the unit "cube" or the built-in "l-shape" with Gmsh, unless the file is there already."""
    path = folder / f"{shape}-{size:g}.msh"
    if not path.exists():
        import gmsh

        folder.mkdir(parents=True, exist_ok=True)
        gmsh.initialize()
        gmsh.option.setNumber("General.Terminal", 0)
        occ = gmsh.model.occ
        if shape == "square":
            occ.addRectangle(0, 0, 0, 1, 1)
        elif shape == "cube":
            occ.addBox(0, 0, 0, 1, 1, 1)
        else:
            occ.cut([(2, occ.addRectangle(-1, -1, 0, 2, 2))], [(2, occ.addRectangle(0, -1, 0, 1, 1))])
        occ.synchronize()
        for bound in ("Min", "Max"):
            gmsh.option.setNumber(f"Mesh.MeshSize{bound}", size)
        gmsh.model.mesh.generate(3)
        gmsh.write(str(path))
        gmsh.finalize()
    return path


def main() -> None:
    from parsem.geometry.files.file_mesher import file_cells
    from parsem.geometry.shapes.catalogue import build_domain

    parser = argparse.ArgumentParser(prog="python -m jobs.benchmark.meshes", description=__doc__)
    parser.add_argument("files", nargs="*", metavar="FILE:ORDER")
    parser.add_argument("--ngsolve", default=sys.executable, metavar="PYTHON", help="a Python with NGSolve and meshio")
    parser.add_argument("--methods", nargs="+", default=["simplex", "auto"])
    parser.add_argument("--scratch", type=Path, default=Path("runs/benchmark"))
    arguments = parser.parse_args()
    given = [(Path(name), int(order)) for name, _, order in (word.rpartition(":") for word in arguments.files)]
    meshes = given or [(generate(arguments.scratch, shape, size), order) for shape, size, order in GENERATED]

    print("| mesh | solver | CPU seconds | ÷ NGSolve | MB | largest error |\n|---|---|--:|--:|--:|--:|")
    largest_error = 0.0
    for file, order in meshes:
        cells = file_cells(build_domain({"shape": "mesh", "file": str(file), "remesh": False}))
        assert cells is not None
        dimension, name = cells[0].dimension, cells[0].describe()
        peer = measure(arguments.ngsolve, NGSOLVE, file, dimension, order)
        rows = {f"NGSolve, {peer.method}": peer}
        for method in arguments.methods:
            timing = measure(sys.executable, PARSEM, file, dimension, method)
            rows[f"parsem, {method}" + f" ({timing.method})" * (method == "auto")] = timing
            largest_error = max(largest_error, timing.error)
        for solver, row in rows.items():
            figures = f"{row.seconds:.1f} | {row.seconds / peer.seconds:.2f} | {row.megabytes:,.0f} | {row.error:.0e}"
            print(f"| {name} | {solver} | {figures} |", flush=True)
    sys.exit(largest_error > TOLERANCE)


if __name__ == "__main__":
    main()
