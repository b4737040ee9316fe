"""Refuse a mesh file whose cells cannot fit in memory as patches, from their number alone.

The element method's cost model is sharper, but it first surveys every patch, which for a large solid takes minutes and
gigabytes.
"""

from parsem.errors import InputError
from parsem.geometry.files.cell_mesh import CellMesh
from parsem.geometry.files.cell_patches import patch_count
from parsem.geometry.files.cell_types import SIMPLICES

# Bytes per patch, by dimension. They are about three quarters of the least that was measured, on uniform grids of
# squares and cubes at a tolerance of 0.1, so that no mesh that would fit is refused here.
SURVEY_BYTES = {2: 6e3, 3: 60e3}  # that every rank holds while the elements are sized
SOLVE_BYTES = {2: 28e3, 3: 440e3}  # that a group of ranks shares, unless the user fixes a low degree
_USUAL_BYTES = {2: 70e3, 3: 5e6}  # measured on Gmsh's triangles and tetrahedra at the default tolerance; for advice


def check_patches_fit(mesh: CellMesh, reason: str, has_fixed_degree: bool, rank_bytes: float, ranks: float) -> None:
    """Raise InputError if `ranks` of `rank_bytes` each cannot hold a mesh's patches, which are used for `reason`."""
    count = patch_count(mesh)
    survey, solve = count * SURVEY_BYTES[mesh.dimension], 0 if has_fixed_degree else count * SOLVE_BYTES[mesh.dimension]
    if survey <= rank_bytes and solve <= rank_bytes * ranks:
        return
    if survey > rank_bytes:
        need = f"at least {survey / 1e9:,.1f} GB on every rank, and a rank has {rank_bytes / 1e9:,.1f} GB here"
    else:
        need = f"at least {solve / 1e9:,.1f} GB, and this job has {rank_bytes * ranks / 1e9:,.1f} GB"
    most_cells = float(f"{mesh.cell_count * rank_bytes / (count * _USUAL_BYTES[mesh.dimension]):.1g}")
    remedies = [
        f"Mesh it more coarsely, with under {most_cells:,.0f} cells for one rank, and curved ones "
        "where the boundary is curved: the accuracy comes from the degree, and not from small cells"
    ]
    if reason == "remesh = false":
        remedies.append("Or leave out remesh = false")
    if all(cells.kind.family in SIMPLICES for cells in mesh.blocks):
        remedies.append("Or use the cells as they are, with method = 'simplex'")
    if survey <= rank_bytes:
        remedies.append("Or run a group of ranks on more nodes, which `parsem plan` helps to size")
    raise InputError(
        f"the file's {mesh.describe()} would give {count:,} elements of high degree ({reason}). They need "
        f"{need}. {'. '.join(remedies)}."
    )
