"""Which problems the simplex method accepts. This module does not import the solver."""

from parsem.geometry.domain import Domain
from parsem.problem.model import Problem

# Safety limits. Rounding in the cells' matrices keeps the estimates above this tolerance, and makes the basis of a
# higher degree, by dimension, lose digits.
SMALLEST_TOLERANCE = 1e-12
LARGEST_FIXED_DEGREE = {2: 20, 3: 12}
# By dimension, the patches beyond which the element method's cost model is not even asked. Tuning choices: it takes
# seconds on so many, and the hexahedra that are cut from a tetrahedron are too distorted ever to win.
MOST_COMPETING_PATCHES = {2: 3000, 3: 0}


def simplex_obstacle(problem: Problem, domain: Domain) -> str | None:
    """Return why the method does not apply, or None."""
    if domain.shape != "mesh":
        return "it needs a mesh file of triangles or tetrahedra"
    from parsem.geometry.files.cell_types import SIMPLICES
    from parsem.geometry.files.file_mesher import file_cells

    cells = file_cells(domain)
    if cells is None or any(block.kind.family not in SIMPLICES for block in cells[0].blocks):
        return "it needs a mesh file whose cells are all triangles or all tetrahedra"
    if domain.parameters.get("remesh"):
        return "it uses the file's cells, and the domain has remesh = true"
    if problem.tolerance < SMALLEST_TOLERANCE:
        return f"rounding keeps it above a tolerance of {SMALLEST_TOLERANCE:g}"
    if (problem.discretization.degree or 0) > LARGEST_FIXED_DEGREE[domain.dimension]:
        return f"its degree goes up to {LARGEST_FIXED_DEGREE[domain.dimension]} in {domain.dimension}D"
    return None


def has_too_many_patches(domain: Domain) -> bool:
    """Return whether the element method would have to cut up a file's own cells, and could not compete if it did."""
    from parsem.geometry.files.cell_patches import patch_count
    from parsem.geometry.files.file_mesher import FileMesher

    mesher = domain.patches
    if not isinstance(mesher, FileMesher) or mesher.fresh is not None:
        return False
    return patch_count(mesher.mesh) > MOST_COMPETING_PATCHES[domain.dimension]
