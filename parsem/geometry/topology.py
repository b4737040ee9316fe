"""The numbering of nodes and strips, from vertex numbers alone.

No coordinates are compared, so a mesh that is graded down to 1e-12 is numbered as safely as a coarse one. Instead, each
vertex has a random 64-bit word, and a node or an edge has a *key*: an integer combination of the words of the vertices
that define it, modulo 2⁶⁴. Cells that share a node compute the same key, however they are oriented.
"""

from functools import cache

import numpy as np
from scipy.sparse import coo_matrix
from scipy.sparse.csgraph import connected_components

from parsem.arrays import Bools, Ints
from parsem.numerics.lobatto import along


@cache
def _random_words(bits: int) -> Ints:
    """Return the first 2^bits words of one fixed random sequence."""
    return np.random.PCG64(0).random_raw(2**bits)


def _vertex_words(vertices: Ints) -> Ints:
    """Return the word of each vertex number. A hash would not do: hashes can have small integer relations."""
    return _random_words(max(12, int(vertices.max()).bit_length()))[vertices]


def lattice_keys(cell: Ints, counts: Ints) -> Ints:
    """Return a key for each point of a lattice in one cell, with counts[a] steps along axis a.

    Along an axis with n steps, point i weights the two ends by n − i and i. An end point has the weight 1 and not n,
    so that the key of a point on a face does not depend on the number of steps across that face.
    """
    keys = _vertex_words(cell)
    for axis, count in enumerate(counts):
        steps = np.arange(count + 1, dtype=np.uint64)
        weights = np.stack([steps[::-1], steps], axis=1)
        weights[0, 0] = weights[-1, 1] = 1
        keys = along(weights, keys, axis)
    return keys


def number(keys: list[Ints]) -> list[Ints]:
    """Replace the keys in several arrays by consecutive numbers from 0, in the order of first appearance."""
    _, first, inverse = np.unique(np.concatenate([k.ravel() for k in keys]), return_index=True, return_inverse=True)
    numbers = np.argsort(np.argsort(first))[inverse]
    pieces = np.split(numbers, np.cumsum([k.size for k in keys])[:-1])
    return [piece.reshape(k.shape) for piece, k in zip(pieces, keys, strict=True)]


def edge_keys(cells: Ints, axis: int) -> Ints:
    """Return a key for each edge along an axis. The result has the shape of `cells` without that axis."""
    return _vertex_words(cells).sum(axis=axis + 1, dtype=np.uint64)


def face_keys(cells: Ints) -> Ints:
    """Return (E, d, 2) a key for each face of each cell, by axis and side. A shared face has one key."""
    words = _vertex_words(cells)
    by_axis = [np.moveaxis(words, axis, 1).reshape(len(cells), 2, -1) for axis in range(1, cells.ndim)]
    return np.stack(by_axis, axis=1).sum(axis=-1, dtype=np.uint64)


def strips(cells: Ints) -> Ints:
    """Return (E, d) the number of the strip that holds each cell's edges along each axis.

    The strips are the connected components of the graph that links the parallel edges of each cell.
    """
    count, dimension = len(cells), cells.ndim - 1
    keys = np.stack([edge_keys(cells, axis).reshape(count, -1) for axis in range(dimension)], axis=1)
    edges = number([keys])[0]
    firsts = np.broadcast_to(edges[..., :1], edges.shape)
    size = edges.max() + 1
    links = coo_matrix((np.ones(edges.size), (firsts.ravel(), edges.ravel())), shape=(size, size))
    return connected_components(links, directed=False)[1][edges[..., 0]]


def on_same_side(cells: Ints, marked: Bools) -> Bools:
    """Return (E, d, 2) the faces that lie on the same side of their strip as one of the marked faces."""
    # Each edge is taken in both directions. Those that leave one face of an element leave the same side of its strip.
    per_face = 2 ** (cells.ndim - 2)
    by_axis = [np.moveaxis(cells, axis, 1).reshape(-1, 2, per_face) for axis in range(1, cells.ndim)]
    ends = np.stack(by_axis, axis=1).astype(np.int64)
    keys = ends * (ends.max() + 1) + ends[:, :, ::-1]
    directed = np.unique(keys.ravel(), return_inverse=True)[1].reshape(-1, per_face)
    pairs = (directed[:, 0].repeat(per_face), directed.ravel())
    links = coo_matrix((np.ones(directed.size), pairs), shape=(directed.max() + 1,) * 2)
    sides = connected_components(links, directed=False)[1][directed[:, 0]].reshape(marked.shape)
    return np.isin(sides, sides[marked])


def largest_on_strip(cells: Ints, wanted: Ints) -> Ints:
    """Raise each of the (E, d) values to the largest on its strip."""
    return largest_by_label(strips(cells), wanted)


def largest_by_label(labels: Ints, values: Ints) -> Ints:
    """Raise each value to the largest of those that have its label, which is a small non-negative integer."""
    largest = np.zeros(labels.max() + 1, values.dtype)
    largest[labels] = values
    np.maximum.at(largest, labels, values)
    return largest[labels]
