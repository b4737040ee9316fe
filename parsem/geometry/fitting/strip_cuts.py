"""Cutting patches along whole strips at given reference coordinates, which keeps them conforming."""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.geometry import topology
from parsem.geometry.domain import INTERIOR, Patches
from parsem.numerics import lobatto

Cuts = Mapping[tuple[int, int], Sequence[float]]  # by patch and axis: reference coordinates in (-1, 1)
Piece = tuple[Ints, Floats, Ints]  # the keys of a new patch's vertices, its nodes and its faces

# Cuts that are closer than this, in reference units, differ only by rounding.
SAME_CUT = 1e-11


def cut_patches(patches: Patches, cuts: Cuts) -> Patches:
    """Return the patches after these cuts, each carried on through its whole strip."""
    return from_pieces(patches, list(cut_into_pieces(patches, cuts)))


def from_pieces(patches: Patches, pieces: Sequence[Piece]) -> Patches:
    """Return the patches that the pieces make up, with the origin and the labels of the given ones."""
    keys, nodes, faces = zip(*pieces, strict=True)
    return replace(patches, cells=np.array(topology.number(list(keys))), nodes=nodes, faces=np.array(faces))


def cut_into_pieces(patches: Patches, cuts: Cuts) -> Iterator[Piece]:
    """Yield the new patches, with their vertices identified by `topology.lattice_keys`."""
    bounds = strip_bounds(patches.cells, cuts)
    for patch, (cell, nodes, faces) in enumerate(zip(patches.cells, patches.nodes, patches.faces, strict=True)):
        lines = [bounds[patch, axis] for axis in range(patches.dimension)]
        counts = np.array([len(line) - 1 for line in lines])
        keys = topology.lattice_keys(cell, counts)
        for place in itertools.product(*map(range, counts)):
            piece = nodes
            for axis in np.flatnonzero(counts > 1).tolist():
                low, high = lines[axis][place[axis] : place[axis] + 2]
                degree = nodes.shape[axis] - 1
                points = (low + high) / 2 + (high - low) / 2 * lobatto.nodes(degree)
                piece = lobatto.along(lobatto.interpolation(degree, points), piece, axis)
            is_outer = [(i == 0, i == count - 1) for i, count in zip(place, counts, strict=True)]
            yield keys[tuple(slice(i, i + 2) for i in place)], piece, np.where(is_outer, faces, INTERIOR)


def strip_bounds(cells: Ints, cuts: Cuts) -> dict[tuple[int, int], Floats]:
    """Return, for every patch and axis, the ascending bounds of its pieces, from -1 to 1."""
    bounds: dict[tuple[int, int], Floats] = {}
    for strip, is_one_sided in _oriented_strips(cells):
        wanted = np.array([sign * cut for member, sign in strip.items() for cut in cuts.get(member, ())])
        wanted = np.sort(np.concatenate([wanted, -wanted]) if is_one_sided else wanted)
        wanted = wanted[(np.diff(wanted, prepend=-1) > SAME_CUT) & (wanted < 1 - SAME_CUT)]
        line = np.concatenate([[-1.0], wanted, [1.0]])
        bounds |= {member: line if sign > 0 else -line[::-1] for member, sign in strip.items()}
    return bounds


def _oriented_strips(cells: Ints) -> Iterator[tuple[dict[tuple[int, int], int], bool]]:
    """Yield each strip as its patches and axes, each with the sign that aligns it with the first.

    The second item tells whether the strip meets itself reversed, so that its cuts must be symmetric.
    """
    edges_of: dict[tuple[int, int], list[list[int]]] = {}
    users = defaultdict(list)
    for member in np.ndindex(len(cells), cells.ndim - 1):
        patch, axis = member
        edges_of[patch, axis] = np.moveaxis(cells[patch], axis, -1).reshape(-1, 2).tolist()
        for start, end in edges_of[patch, axis]:
            users[start, end].append(((patch, axis), 1))
            users[end, start].append(((patch, axis), -1))
    seen: set[tuple[int, int]] = set()
    for seed in edges_of:
        if seed in seen:
            continue
        strip, pending, is_one_sided = {seed: 1}, [seed], False
        while pending:
            current = pending.pop()
            for other, sign in (user for start, end in edges_of[current] for user in users[start, end]):
                if other not in strip:
                    pending.append(other)
                is_one_sided |= strip.setdefault(other, sign * strip[current]) != sign * strip[current]
        seen |= strip.keys()
        yield strip, is_one_sided
