"""Merged substructures, against dense linear algebra and exact spectra."""

import itertools

import numpy as np
import pytest

import parsem
from parsem.methods.element.substructuring import fronts, merging, system
from parsem.methods.element.substructuring.skeleton import NodeDistribution
from parsem.methods.element.substructuring.skeleton_matrix import MergedMatrix
from parsem.parallel.team import Team
from parsem.slicing.engines.embedded import EmbeddedEngine
from parsem.slicing.engines.protocol import Breakdown, StaleFactorsError
from tests.support import roots


def grid_of_elements(random, dimension, degree):
    """The interface nodes of some cells of a grid, in random orders. The cells may fall into separate parts."""
    side = 7 - dimension
    grid = np.arange((side * degree + 1) ** dimension).reshape([side * degree + 1] * dimension)
    cells = []
    for corner in itertools.product(range(side), repeat=dimension):
        nodes = grid[tuple(slice(degree * each, degree * each + degree + 1) for each in corner)]
        if random.random() < 0.7:
            cells.append(random.permutation(np.setdiff1d(nodes, nodes[(slice(1, -1),) * dimension])))
    used = np.unique(np.concatenate(cells))
    return [np.searchsorted(used, nodes) for nodes in cells], len(used)


def merged_matrix(cells, size):
    return MergedMatrix(NodeDistribution(cells, np.array([0, size]), Team()), EmbeddedEngine(), 2)


@pytest.mark.parametrize(("dimension", "degree"), [(2, 6), (3, 2)])
@pytest.mark.parametrize("overhead", [0, 1000])
@pytest.mark.parametrize("seed", range(3))
def test_the_inertia_and_the_solutions_are_those_of_the_dense_matrix(monkeypatch, dimension, degree, overhead, seed):
    monkeypatch.setattr(merging, "FRONT_OVERHEAD", overhead)
    monkeypatch.setattr(fronts, "ENTRIES_PER_ADDITION", 200)
    random = np.random.default_rng(seed)
    cells, size = grid_of_elements(random, dimension, degree)
    blocks = [(block := random.standard_normal((len(nodes), len(nodes)))) + block.T for nodes in cells]
    diagonal, is_dirichlet = random.standard_normal(size), random.random(size) < 0.1
    dense = np.diag(diagonal)
    for nodes, block in zip(cells, blocks, strict=True):
        dense[np.ix_(nodes, nodes)] += block
    dense = dense * np.outer(~is_dirichlet, ~is_dirichlet) + np.diag(is_dirichlet)

    assert len(merging.merge_elements(cells, np.zeros(sum(map(len, cells)), bool)).fronts) > 1
    factors = merged_matrix(cells, size).factor(blocks, diagonal, is_dirichlet)
    assert factors.negative_count == (np.linalg.eigvalsh(dense) < 0).sum()
    for right in (random.standard_normal(size), random.standard_normal((size, 3))):
        assert np.abs(dense @ factors.solve(right) - right).max() < 1e-8


def test_a_node_that_another_rank_touches_is_never_eliminated():
    random = np.random.default_rng(0)
    cells, size = grid_of_elements(random, 2, 4)
    is_shared = random.random(size) < 0.2
    merged = merging.merge_elements(cells, is_shared[np.concatenate(cells)])
    assert merged.eliminated_count > size / 2
    assert not is_shared[merged.nodes[: merged.eliminated_count]].any()


@pytest.mark.parametrize("pivot", [0.0, 1e-9])
def test_a_nearly_singular_substructure_is_a_breakdown_and_leaves_no_factors(pivot):
    cells = [np.array([0, 1, 2]), np.array([0, 1, 2]), np.array([1, 2])]
    blocks = [1 - np.eye(len(nodes)) for nodes in cells]
    matrix, is_dirichlet = merged_matrix(cells, 3), np.zeros(3, bool)
    earlier = matrix.factor(blocks, np.array([5.0, 1, 2]), is_dirichlet)
    with pytest.raises(Breakdown, match="eigenvalue of a substructure"):
        matrix.factor(blocks, np.array([pivot, 1, 2]), is_dirichlet)
    with pytest.raises(StaleFactorsError):
        earlier.solve(np.ones(3))


@pytest.mark.parametrize(("sigma", "tolerance"), [(1, 1e-8), (-3, 1e-8), (np.inf, 1e-11)])
def test_merged_elements_give_the_disk(monkeypatch, sigma, tolerance):
    monkeypatch.setattr(system, "LEAST_INTERFACE_TO_MERGE", 0)
    monkeypatch.setattr(merging, "FRONT_OVERHEAD", 0)
    spectrum = parsem.solve("disk", method="element", sigma=sigma, indices=(301, 400), tolerance=tolerance)
    errors = np.abs(spectrum.eigenvalues / roots.disk(400, sigma)[300:] - 1)
    assert (errors <= spectrum.errors).all() and spectrum.errors.max() <= tolerance
