"""Congruent elements, which have the same matrices once their axes are permuted and reversed, and so share the work.

They occur wherever the mesh and the potential repeat themselves: in a grid of boxes, round a circle, or on the two
sides of a plane of symmetry that is not used as a mirror. Everything here is local to a rank.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats, Ints
from parsem.methods.element.assembly.element import Element
from parsem.methods.element.substructuring.layout import NodeLayout

# Two arrays of an element's data count as equal if they differ by less than this, relative to their largest entry.
# A heuristic choice, some thousands of rounding errors. The error estimate uses each element's own data.
EQUALITY_TOLERANCE = 1e-12


@dataclass(frozen=True)
class Congruence:
    """How an element repeats the first of its kind, its *original*, which may be the element itself."""

    original: int  # a position in the list of elements
    nodes: Ints | None = None  # the element's flat number for each of the original's nodes, unless they are the same


def find_congruences(elements: Sequence[Element], layouts: Sequence[NodeLayout]) -> list[Congruence]:
    """Return how each element repeats an earlier one. Their Robin terms count only if they are in the potential."""
    originals: dict[tuple, list[int]] = {}
    found = []
    for position, element in enumerate(elements):
        # Sums in single precision make a key that congruent elements nearly always share, and others seldom do.
        stiffness = sum(element.metric[axis, axis].sum() for axis in range(len(element.shape)))
        sums = np.array([element.mass.sum(), np.abs(element.potential).mean(), stiffness], np.float32)
        candidates = originals.setdefault((*sorted(map(id, element.rules)), len(layouts[position].interior), *sums), [])
        matches = (_match(elements, layouts, position, other) for other in candidates)
        if (congruence := next(filter(None, matches), None)) is None:
            congruence = Congruence(position)
            candidates.append(position)
        found.append(congruence)
    return found


def are_equal(first: Floats, second: Floats | float, scale: float | None = None) -> bool:
    """Return whether two arrays agree to rounding, relative to a scale or to the first one's largest entry."""
    return bool(np.abs(first - second).max() <= EQUALITY_TOLERANCE * (scale or np.abs(first).max()))


def _match(elements: Sequence[Element], layouts: Sequence[NodeLayout], own: int, other: int) -> Congruence | None:
    """Return how one element repeats another, if any permutation and reversal of its axes makes them equal."""
    element, original, axes = elements[own], elements[other], range(len(elements[own].shape))
    for order, signs in itertools.product(itertools.permutations(axes), itertools.product((1, -1), repeat=len(axes))):
        treatments = [layouts[own].treatments[axis, ::sign].tolist() for axis, sign in zip(order, signs, strict=True)]
        if (
            tuple(element.rules[axis] for axis in order) != original.rules
            or treatments != layouts[other].treatments.tolist()
        ):
            continue
        if _has_same_terms(element, original, order, signs):
            is_identity = order == tuple(axes) and min(signs) > 0
            numbers = np.arange(element.mass.size).reshape(element.shape)
            return Congruence(other, None if is_identity else _reoriented(numbers, order, signs).ravel())
    return None


def _has_same_terms(element: Element, original: Element, order: Sequence[int], signs: Sequence[int]) -> bool:
    """Return whether the weak form's terms agree, if the original's axis a is the element's order[a] times signs[a]."""
    pairs = ((original.potential, element.potential), (original.mass, element.mass))
    if not all(are_equal(wanted, _reoriented(own, order, signs)) for wanted, own in pairs):
        return False
    for a, b in itertools.combinations_with_replacement(range(len(order)), 2):
        own = element.metric.get((min(order[a], order[b]), max(order[a], order[b])))
        turned = 0.0 if own is None else signs[a] * signs[b] * _reoriented(own, order, signs)
        scale = float(np.sqrt(original.metric[a, a].max() * original.metric[b, b].max()))
        if not are_equal(original.metric.get((a, b), np.zeros(1)), turned, scale):
            return False
    return True


def _reoriented(values: np.ndarray, order: Sequence[int], signs: Sequence[int]) -> np.ndarray:
    return values.transpose(order)[tuple(slice(None, None, sign) for sign in signs)]
