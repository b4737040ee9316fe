"""The boundary of some plane patches, as closed loops with the domain on their left."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial.legendre import legder, legval

from parsem.arrays import Floats, Ints
from parsem.geometry.domain import INTERIOR, Patches
from parsem.geometry.planar.curves import Points
from parsem.numerics import lobatto

# Two faces continue one side if their directions, and their curvatures times their length, differ by less than this.
SMOOTH_JOINT = 1e-7
# Newton's method for a point on a side takes this many steps. It starts from the chord of a short piece.
NEWTON_STEPS = 8


@dataclass(frozen=True)
class FaceLoop:
    """A loop of n polynomial faces. The parameter t runs from k to k + 1 along face k, and is periodic."""

    series: tuple[Points, ...]  # the Legendre series of each face
    labels: Ints  # (n,): as in `Patches.faces`

    def __len__(self) -> int:
        return len(self.series)

    def at(self, parameters: Floats, derivative: int = 0, from_before: bool = False) -> Points:
        """Return the positions, or a derivative in t. A joint belongs to the face after it, unless `from_before`."""
        starts = np.ceil(parameters) - 1 if from_before else np.floor(parameters)
        faces, values = starts.astype(int) % len(self), np.empty(parameters.shape, complex)
        for face in np.unique(faces):
            members = faces == face
            values[members] = legval(2 * (parameters - starts)[members] - 1, legder(self.series[face], derivative, 2))
        return values

    @cached_property
    def junctions(self) -> Floats:
        """The parameters at which one side ends and the next begins: the label, direction or curvature changes."""
        joints = np.arange(len(self), dtype=float)
        (before, bend_before), (after, bend_after) = (
            [self.at(joints, order, from_before) for order in (1, 2)] for from_before in (True, False)
        )
        curvature_jumps = (bend_after / after).imag / np.abs(after) - (bend_before / before).imag / np.abs(before)
        kinks = np.maximum(np.abs(np.angle(after / before)), np.abs(curvature_jumps * after))
        return joints[(kinks > SMOOTH_JOINT) | (self.labels != np.roll(self.labels, 1))]

    def transformed(self, origin: complex, unit: complex) -> "FaceLoop":
        """Return the loop in the coordinates (z − origin) / unit."""
        return FaceLoop(tuple((each - origin * np.eye(len(each))[0]) / unit for each in self.series), self.labels)

    def samples(self, spacing: float) -> Floats:
        """Return ascending parameters, the joints among them, of points that are at most about `spacing` apart."""
        parts = []
        for face in range(len(self)):
            speed = np.abs(self.at(face + np.linspace(0, 1, 16, endpoint=False), 1)).max()
            parts.append(face + np.linspace(0, 1, int(speed / spacing) + 1, endpoint=False))
        return np.concatenate(parts)

    def feet(self, points: Points, directions: Points, guesses: Floats) -> Floats:
        """Return the parameters near the guesses at which (position − point) is perpendicular to each direction."""
        parameters = guesses
        for _ in range(NEWTON_STEPS):
            slopes = (self.at(parameters, 1) / directions).real
            parameters = parameters - ((self.at(parameters) - points) / directions).real / slopes
        return parameters


def boundary_loops(patches: Patches) -> list[FaceLoop] | None:
    """Return the loops of the faces that are not `INTERIOR`, or None if the boundary touches itself."""
    following: dict[int, tuple[int, Points, int]] = {}  # by first vertex: the last vertex, the series and the label
    for patch, axis, side in np.argwhere(patches.faces != INTERIOR):
        step = 1 if axis != side else -1  # anticlockwise round the reference square
        line = patches.nodes[patch].take(-side, axis)[::step] @ np.array([1, 1j])
        start, end = patches.cells[patch].take(side, axis)[::step].tolist()
        if start in following:
            return None
        following[start] = end, lobatto.to_legendre(len(line) - 1) @ line, int(patches.faces[patch, axis, side])
    loops = []
    while following:
        vertex, faces = next(iter(following)), []
        while vertex in following:
            vertex, series, label = following.pop(vertex)
            faces.append((series, label))
        loops.append(FaceLoop(tuple(series for series, _ in faces), np.array([label for _, label in faces])))
    return loops
