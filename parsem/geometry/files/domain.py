"""The domain that a mesh file covers, with its cells as the patches and its physical groups as the parts."""

import hashlib
import os
import warnings
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import Any

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components
from scipy.spatial import ConvexHull
from scipy.spatial.distance import cdist

from parsem.arrays import Floats, Ints
from parsem.errors import InputError
from parsem.geometry.domain import INTERIOR, Domain, Mirror, Patches
from parsem.geometry.files.cells import Cubes, to_cubes
from parsem.geometry.files.conformity import Faces, check_boundary, matched_faces, on_faces, oriented
from parsem.geometry.files.reading import BadMesh, RawMesh, read_mesh
from parsem.numerics import lobatto


@dataclass(frozen=True)
class FileMesher:
    patches: Patches

    def __call__(self, mirrors: Sequence[Mirror] = ()) -> Patches:
        return self.patches


def mesh_domain(file: Any, key: str, folder: Path) -> Domain:
    if not isinstance(file, str | os.PathLike) or not str(file).strip():
        raise InputError(f'{key} must name a mesh file, relative to the problem file, such as "part.msh"')
    path = folder / Path(file).expanduser()
    if not path.exists() and (respelled := folder / str(file).strip().replace("\\", "/")).exists():
        path = respelled
    try:
        return _domain(read_mesh(path), path.name)
    except OSError as error:
        raise InputError(f"{key}: cannot open {path} ({error.strerror}). It is relative to the problem file") from None
    except BadMesh as fault:
        raise InputError(f"{key}: {path} {fault}") from None


def _domain(mesh: RawMesh, name: str) -> Domain:
    cubes = oriented(to_cubes(mesh))
    faces = matched_faces(cubes)
    parts, labels = _label(mesh, cubes, faces)
    pieces = _count_pieces(cubes, faces)
    check_boundary(cubes, faces, may_be_slit=(labels < len(parts)) & (pieces == 1))
    if pieces > 1:
        warnings.warn(
            f"the mesh has {pieces} separate pieces: the spectrum is that of all of them together", stacklevel=2
        )
    if (labels == len(parts)).any():
        parts.append(next(name for name in ("boundary", "unnamed", "unnamed boundary") if name not in parts))
    labels = labels.reshape(-1, cubes.dimension, 2)
    patches = Patches(cubes.cells, _lowest_degrees(cubes), labels, cubes.origin, tuple(parts))
    # A hash of the mesh, not of its file: an XDMF file keeps its numbers in another one.
    digest = hashlib.sha256(repr(parts).encode())
    for block in mesh.blocks:
        if block.dimension == cubes.dimension:
            digest.update(mesh.points[block.nodes, : cubes.dimension].astype("<f8").tobytes())
    digest.update(labels.astype("<i8").tobytes())
    measures, diameter = _measure_boundary(cubes, labels)
    parameters = {"file": name, "sha256": digest.hexdigest()}
    sizes = dict(zip(parts, measures.tolist(), strict=True))
    return Domain("mesh", parameters, cubes.dimension, _volume(cubes), diameter, sizes, FileMesher(patches))


def _label(mesh: RawMesh, cubes: Cubes, faces: Faces) -> tuple[list[str], Ints]:
    """The names in use on the boundary, and each face's label; one past the names if it has none."""
    groups: dict[str, set[frozenset[int]]] = defaultdict(set)
    for block in mesh.blocks:
        if block.dimension == cubes.dimension - 1:
            corners = 2 if block.dimension == 1 else 3 if "triangle" in block.name.lower() else 4
            for name, rows in block.groups.items():
                groups[name] |= set(map(frozenset, block.nodes[rows, :corners].tolist()))
    outer = np.flatnonzero(faces.outer)
    keys = [frozenset(row) - {-1} for row in cubes.parents[faces.vertices[outer]].reshape(len(outer), -1).tolist()]
    owners: dict[frozenset[int], str] = {}
    for name in sorted(groups, key=lambda name: (len(groups[name]), name)):
        members = groups[name].intersection(keys)
        if taken := sorted({owners[key] for key in members if key in owners}):
            warnings.warn(
                f"the mesh's boundary group '{name}' overlaps '{', '.join(taken)}'; as a part it is only the rest",
                stacklevel=2,
            )
        owners |= dict.fromkeys(members - owners.keys(), name)
    parts = sorted(set(owners.values()))
    labels = np.full(len(faces.outer), INTERIOR)
    labels[outer] = [parts.index(owners[key]) if key in owners else len(parts) for key in keys]
    return parts, labels


def _count_pieces(cubes: Cubes, faces: Faces) -> int:
    """Pieces that meet only in a point or, in 3D, along an edge are refused: elements would couple them there."""

    def count(keys: Ints) -> tuple[int, Ints]:
        patches = np.arange(len(cubes.cells)).repeat(keys.size // len(cubes.cells))
        incidence = coo_matrix((np.ones(keys.size), (patches, keys.ravel()))).tocsr()
        return connected_components(incidence @ incidence.T, directed=False)

    pieces, piece = count(np.unique(np.sort(faces.vertices), axis=0, return_inverse=True)[1])
    if count(cubes.cells)[0] < pieces:
        owner = np.zeros(len(cubes.parents), int)
        vertices = cubes.cells.reshape(len(piece), -1)
        owner[vertices] = piece[:, None]
        patch = int((owner[vertices] != piece[:, None]).any(axis=1).argmax())
        raise BadMesh(
            f"is not conforming: {cubes.name(patch)}, shares a corner with another piece of the mesh, but no whole "
            "side. Remove hanging nodes and merge duplicate ones, or move the pieces apart"
        )
    return pieces


def _lowest_degrees(cubes: Cubes) -> tuple[Floats, ...]:
    """Most cells of a curved mesh are straight, but for the rounding of whatever placed their nodes."""
    straight = cubes.at(np.array([-1.0, 1.0]))
    rebuilt = Cubes(cubes.cells, straight, cubes.parents, cubes.sources, cubes.origin).at(lobatto.nodes(cubes.degree))
    errors = np.abs(rebuilt - cubes.nodes).reshape(len(straight), -1).max(axis=1)
    sizes = np.ptp(straight.reshape(len(straight), -1, cubes.dimension), axis=1).max(axis=1)
    return tuple(straight[n] if errors[n] < 2e-12 * size else cubes.nodes[n] for n, size in enumerate(sizes))


def _weights(degree: int, dimension: int) -> Floats:
    return reduce(np.multiply.outer, [lobatto.weights(degree)] * dimension).ravel()


def _volume(cubes: Cubes) -> float:
    degree = cubes.dimension * cubes.degree // 2 + 1
    determinants = np.linalg.det(cubes.jacobians(lobatto.nodes(degree)))
    return float((determinants.reshape(len(cubes.cells), -1) @ _weights(degree, cubes.dimension)).sum())


def _measure_boundary(cubes: Cubes, labels: Ints) -> tuple[Floats, float]:
    """The measure of each part, and the diameter of the quadrature points."""
    dimension, degree = cubes.dimension, 4 * cubes.degree + 4
    nodes, labels = on_faces(cubes.nodes, dimension), labels.ravel()
    nodes, labels = nodes[labels != INTERIOR], labels[labels != INTERIOR]
    spread = lobatto.interpolation(cubes.degree, lobatto.nodes(degree))
    slope = spread @ lobatto.derivative(cubes.degree)
    offsets = nodes - nodes[:, :1]
    if dimension == 2:
        points, normals = spread @ nodes, slope @ offsets
    else:
        points, normals = nodes, np.cross(np.kron(slope, spread) @ offsets, np.kron(spread, slope) @ offsets)
    measures = np.bincount(labels, np.linalg.norm(normals, axis=-1) @ _weights(degree, dimension - 1))
    points = points.reshape(-1, dimension)
    hull = points[ConvexHull(points).vertices]
    return measures, max(float(cdist(hull[start : start + 500], hull).max()) for start in range(0, len(hull), 500))
