"""Check a [domain] table, and build the domain that it describes."""

import math
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

from parsem.errors import InputError
from parsem.geometry.domain import Domain
from parsem.geometry.planar.plane_boundary import PlaneBoundary, polygon_loop
from parsem.geometry.plane_domain import PlaneMesher
from parsem.geometry.shapes import billiards, separable_shapes, smooth_shapes
from parsem.geometry.shapes.polygon import polygon
from parsem.geometry.shapes.table_values import bounds, length, lengths, point
from parsem.problem.model import Problem
from parsem.problem.values import check_keys, choice, is_list, real

_SQUARE = {"bounds": [[0, 1], [0, 1]]}
_CUBE = {"bounds": [[0, math.pi]] * 3}

# The keys of each shape, with their defaults.
_KEYS: dict[str, dict[str, Any]] = {
    "interval": {"bounds": [-1, 1]},
    "square": _SQUARE,
    "rectangle": _SQUARE,
    "cube": _CUBE,
    "box": _CUBE,
    "disk": {"radius": 1},
    "ball": {"radius": 1},
    "annulus": {"radii": [1, 2]},
    "cylinder": {"radius": 1, "height": 1},
    "triangle": {"angle": math.pi / 5},
    "l-shape": {},
    "stadium": {"length": 1},
    "quarter-stadium": {"length": 1},
    "mushroom": {"radius": 1.5, "stem": [1, 1]},
    "ellipse": {"axes": [2, 1]},
    "star": {"radius": "1 + 0.3*cos(3*t)"},
    "polygon": {"vertices": None, "arcs": {}, "holes": []},
    "mesh": {"file": None, "remesh": "auto"},
}
SHAPE_NAMES = tuple(_KEYS)
_OTHER_NAMES = {"circle": "disk", "sphere": "ball", "ring": "annulus", "line": "interval", "bunimovich": "stadium"}
_LEAST_ANGLE = 1e-9  # radians; a safety limit against a triangle that is degenerate but for rounding
_HOLE_SHAPES = [
    name for name in _KEYS if name not in ("interval", "cube", "box", "ball", "annulus", "cylinder", "mesh")
]


def problem_domain(problem: Problem) -> Domain:
    """Return the domain of a problem. Local.

    Only a mesh file depends on more than the [domain] table: where its groups overlap, the boundary conditions decide
    which part a face belongs to. Every key of `problem.boundary` is then one of the parts.
    """
    return _build(problem.domain, problem.folder, "domain", problem=problem)


def build_domain(table: Mapping[str, Any], folder: Path = Path()) -> Domain:
    """Return the domain of a [domain] table alone. A mesh file's name is relative to `folder`. Local."""
    return _build(table, folder, "domain")


def _build(
    table: Mapping[str, Any], folder: Path, where: str, *other_keys: str, problem: Problem | None = None
) -> Domain:
    """Build the shape of a table, which messages call `where`, and which may have `other_keys` besides its shape's."""
    if "shape" not in table:
        raise InputError(f"{where}.shape is missing: give one of {', '.join(SHAPE_NAMES)}")
    if (meant := _OTHER_NAMES.get(str(table["shape"]))) is not None:
        raise InputError(f"unknown {where}.shape {table['shape']!r}. Did you mean {meant!r}?")
    shape = choice(table["shape"], SHAPE_NAMES, f"{where}.shape")
    check_keys(table, ["shape", *other_keys, *_KEYS[shape]], f"{where} (shape {shape})")
    given = {**_KEYS[shape], **table}

    def read(reader: Callable[..., Any], key: str, *arguments: Any) -> Any:
        return reader(given[key], f"{where}.{key}", *arguments)

    match shape:
        case "interval":
            return separable_shapes.box(read(bounds, "bounds", 1))
        case "square" | "rectangle":
            return separable_shapes.box(read(bounds, "bounds", 2))
        case "cube" | "box":
            return separable_shapes.box(read(bounds, "bounds", 3))
        case "disk" | "ball":
            return separable_shapes.ball(read(length, "radius"), 2 if shape == "disk" else 3)
        case "annulus":
            return separable_shapes.annulus(*read(_radii, "radii"))
        case "cylinder":
            return separable_shapes.cylinder(read(length, "radius"), read(length, "height"))
        case "triangle":
            return billiards.triangle(read(_acute, "angle"))
        case "l-shape":
            return billiards.l_shape()
        case "stadium":
            return billiards.stadium(read(length, "length"))
        case "quarter-stadium":
            return billiards.quarter_stadium(read(length, "length"))
        case "mushroom":
            radius = read(length, "radius")
            return billiards.mushroom(radius, *read(_stem, "stem", radius))
        case "ellipse":
            return smooth_shapes.ellipse(read(lengths, "axes", 2))
        case "star":
            return read(smooth_shapes.star, "radius")
        case "polygon":
            return polygon(given["vertices"], given["arcs"], read(_holes, "holes"), where)
    from parsem.geometry.files.mesh_domain import mesh_domain  # imports much of SciPy

    return mesh_domain(given, where, folder, problem)


def _holes(value: Any, key: str) -> list[tuple[dict[str, Any], PlaneBoundary]]:
    """Return the parameters and the boundary of each hole in a list of tables."""
    tables = [value] if isinstance(value, Mapping) else value
    if not is_list(tables) or not all(isinstance(table, Mapping) for table in tables):
        raise InputError(
            f'{key} must be a list of tables, such as [{{ shape = "disk", center = [0, 0], radius = 0.2 }}]'
        )
    return [_hole(table, f"{key}, hole{n + 1}") for n, table in enumerate(tables)]


def _hole(table: Mapping[str, Any], where: str) -> tuple[dict[str, Any], PlaneBoundary]:
    """Return the parameters and the boundary of a plane shape, moved so that its own origin is at `center`."""
    center = point(table.get("center", [0, 0]), f"{where}.center")
    if "shape" in table and choice(table["shape"], SHAPE_NAMES, f"{where}.shape") not in _HOLE_SHAPES:
        raise InputError(f"{where}.shape = {table['shape']!r} cannot be a hole: choose from {', '.join(_HOLE_SHAPES)}")
    hole = _build(table, Path(), where, "center")
    if isinstance(hole.patches, PlaneMesher):
        boundary = hole.patches.boundary
    elif hole.shape == "disk":
        boundary = smooth_shapes.smooth_boundary((hole.parameters["radius"],) * 2)
    else:
        (left, right), (bottom, top) = hole.parameters["bounds"]
        corners = [complex(left, bottom), complex(right, bottom), complex(right, top), complex(left, top)]
        boundary = PlaneBoundary((polygon_loop([corner - corners[0] for corner in corners]),), corners[0])
    if len(boundary.loops) > 1:
        raise InputError(f"{where}.holes: a hole in a hole is a separate domain. Remove it, and solve it by itself")
    parameters = {"shape": hole.shape, "center": [center.real, center.imag], **hole.parameters}
    return parameters, PlaneBoundary(boundary.loops, boundary.origin + center)


def _radii(value: Any, key: str) -> Sequence[float]:
    """Return the inner and the outer radius of an annulus."""
    inner, outer = lengths(value, key, 2)
    if inner >= outer:
        raise InputError(f"{key} = [{inner:g}, {outer:g}]: give the inner radius first, and a larger outer one")
    return inner, outer


def _acute(value: Any, key: str) -> float:
    """Return an angle between 0 and π/2."""
    angle = real(value, key)
    if not _LEAST_ANGLE < angle < math.pi / 2 - _LEAST_ANGLE:
        raise InputError(f'{key} = {angle:g} must lie between 0 and pi/2. It is in radians: write "36*pi/180" for 36°')
    return angle


def _stem(value: Any, key: str, radius: float) -> Sequence[float]:
    """Return the width and the height of a mushroom's stem, which must be narrower than its cap."""
    width, height = lengths(value, key, 2)
    if width >= 2 * radius * (1 - 1e-12):
        raise InputError(
            f"{key}: the stem's width {width:g} must be less than the cap's, {2 * radius:g}. "
            "Narrow it, or describe the shape as a polygon with arcs"
        )
    return width, height
