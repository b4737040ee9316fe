"""Numbering by topology alone: no coordinates are compared, so grading to 1e-12 is as safe as a coarse mesh."""

from functools import cache

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from parsem.arrays import Ints
from parsem.numerics.lobatto import along


@cache
def _random_words(bits: int) -> Ints:
    return np.random.PCG64(0).random_raw(2**bits)


def _scramble(vertices: Ints) -> Ints:
    """A random 64-bit word for each vertex number. Not a hash of it: those can have small integer relations."""
    return _random_words(max(12, int(vertices.max()).bit_length()))[vertices]


def lattice_keys(cell: Ints, counts: Ints) -> Ints:
    """A key for each point of a lattice with counts[a] steps along axis a, equal in all cells that share the point.

    A point is an integer combination of the vertices of the edge or face that it lies on, whichever way that is
    turned. Its key is that combination of their words, modulo 2⁶⁴.
    """
    keys = _scramble(cell)
    for axis, count in enumerate(counts):
        steps = np.arange(count + 1, dtype=np.uint64)
        blend = np.stack([steps[::-1], steps], axis=1)
        blend[0, 0] = blend[-1, 1] = 1
        keys = along(blend, keys, axis)
    return keys


def number(keys: list[Ints]) -> list[Ints]:
    """Replace keys by numbers from 0, in the order of first appearance."""
    _, first, inverse = np.unique(np.concatenate([k.ravel() for k in keys]), return_index=True, return_inverse=True)
    numbers = np.argsort(np.argsort(first))[inverse]
    pieces = np.split(numbers, np.cumsum([k.size for k in keys])[:-1])
    return [piece.reshape(k.shape) for piece, k in zip(pieces, keys, strict=True)]


def edge_keys(cells: Ints, axis: int) -> Ints:
    """A key for each of the cells' edges along an axis."""
    return _scramble(cells).sum(axis=axis + 1, dtype=np.uint64)


def strips(cells: Ints) -> Ints:
    """(E, d): the chord of each cell and axis. A chord is a class of parallel edges, which must be cut alike."""
    count, dimension = len(cells), cells.ndim - 1
    keys = np.stack([edge_keys(cells, axis).reshape(count, -1) for axis in range(dimension)], axis=1)
    edges = number([keys])[0]
    firsts = np.broadcast_to(edges[..., :1], edges.shape)
    size = edges.max() + 1
    links = coo_matrix((np.ones(edges.size), (firsts.ravel(), edges.ravel())), shape=(size, size))
    return connected_components(links, directed=False)[1][edges[..., 0]]


def largest_on_strip(cells: Ints, wanted: Ints) -> Ints:
    """Raise each of the (E, d) values to the largest on its chord."""
    chord = strips(cells)
    largest = np.zeros(chord.max() + 1, wanted.dtype)
    np.maximum.at(largest, chord, wanted)
    return largest[chord]
