"""The checks that every set of patches must pass, whatever made it."""

import itertools

import numpy as np
import pytest

from parsem.geometry.blocks import corners, jacobians
from parsem.geometry.domain import INTERIOR
from parsem.numerics import lobatto


def _rule(dimension, degree):
    weights = np.ones(())
    for _ in range(dimension):
        weights = np.multiply.outer(weights, lobatto.weights(degree))
    return [lobatto.nodes(degree)] * dimension, weights


def _face_points(vertices, nodes):
    """Points on a face, in an order that depends only on its vertex numbers."""
    for axis, side in enumerate(np.unravel_index(vertices.argmin(), vertices.shape)):
        if side:
            vertices, nodes = np.flip(vertices, axis), np.flip(nodes, axis)
    if vertices.ndim == 2 and vertices[0, 1] > vertices[1, 0]:
        nodes = nodes.swapaxes(0, 1)
    return lobatto.resample(nodes, [np.array([-1, -0.3, 0.55, 1])] * vertices.ndim)


def _check_patches(domain, patches, accuracy=1e-11):
    dimension, parts, size = domain.dimension, patches.parts, domain.diameter
    assert parts == tuple(domain.parts)
    volume, measures, faces, places = 0, np.zeros(len(parts) + len(patches.mirrors)), {}, {}
    for cell, nodes, labels in zip(patches.cells, patches.nodes, patches.faces, strict=True):
        degree = min(40, 2 * max(nodes.shape[:-1]) + 4) if dimension == 3 else 3 * max(nodes.shape[:-1]) + 4
        axes, weights = _rule(dimension, degree)
        slopes = jacobians(nodes, axes)
        determinants = np.linalg.det(slopes)
        assert determinants.min() > 0
        volume += (determinants * weights).sum()
        for vertex, place in zip(cell.ravel(), corners(nodes).reshape(-1, dimension), strict=True):
            assert np.abs(places.setdefault(vertex, place) - place).max() < 1e-12 * size
        for axis, side in np.ndindex(dimension, 2):
            vertices, label = cell.take(side, axis), labels[axis, side]
            points = _face_points(vertices, nodes.take(-side, axis))
            faces.setdefault(frozenset(vertices.ravel()), []).append((label, points))
            if label != INTERIOR:
                tangents = np.delete(slopes.take(-side, axis), axis, axis=-1)
                stretch = np.sqrt(np.linalg.det(tangents.swapaxes(-1, -2) @ tangents))
                measures[label] += (stretch * _rule(dimension - 1, degree)[1]).sum()
            if label >= len(parts):
                mirror = patches.mirrors[label - len(parts)]
                assert np.abs((points + (patches.origin - mirror.point)) @ mirror.normal).max() < accuracy * size
    for (label, points), *others in faces.values():
        assert len(others) == (label == INTERIOR)
        for other_label, other_points in others:
            assert other_label == INTERIOR and np.abs(points - other_points).max() < 1e-12 * size
    whole = dict(zip(parts, measures, strict=False))
    for mirror in patches.mirrors:
        assert all(
            ((place + (patches.origin - mirror.point)) @ mirror.normal) > -1e-9 * size for place in places.values()
        )
        image = dict(mirror.swaps) | {b: a for a, b in mirror.swaps}
        whole = {part: whole[part] + whole[image.get(part, part)] for part in parts}
    assert volume * 2 ** len(patches.mirrors) == pytest.approx(domain.volume, rel=accuracy, abs=0)
    assert whole == pytest.approx(dict(domain.parts), rel=10 * accuracy, abs=1e-14 * size ** (dimension - 1))


@pytest.fixture
def check_patches():
    """Conformity, positive Jacobians, labels, and the volume and boundary measures that the domain states."""
    return _check_patches


@pytest.fixture
def check_domain():
    """The same, for every subset of the domain's mirrors."""

    def check(domain, accuracy=1e-11):
        for count in range(len(domain.mirrors) + 1):
            for mirrors in itertools.combinations(domain.mirrors, count):
                patches = domain.patches(mirrors)
                assert patches.mirrors == mirrors
                _check_patches(domain, patches, accuracy)

    return check
