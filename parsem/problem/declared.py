"""The keys with which a user declares where V or σ(x) is not smooth: `breakpoints`, `interfaces` and `points`.

An expression shows these places by its structure. A Python function can only be sampled, so it needs them declared.
"""

import re
from collections.abc import Callable, Mapping
from typing import Any

from parsem.arrays import Floats
from parsem.errors import InputError
from parsem.messages import wording
from parsem.problem.document import lower_keys
from parsem.problem.equation import read_field
from parsem.problem.model import DeclaredPoint, Field
from parsem.problem.spelling import shown
from parsem.problem.values import check_keys, is_list, real, reals

_RELATION = re.compile(r"==|<=|>=|[=<>≤≥]")


def read_breakpoints(value: Any) -> tuple[float, ...]:
    """Return the breakpoints in ascending order, each once."""
    return tuple(sorted(set(reals(value if is_list(value) else [value], "breakpoints"))))


def read_interfaces(value: Any) -> tuple[Field, ...]:
    """Return a level-set function for each interface. An equation "a = b", or an inequality, becomes a − b."""
    interfaces: list[Field] = []
    for item in value if is_list(value) else [value]:
        sides = _RELATION.split(item) if isinstance(item, str) else [item]
        if len(sides) > 2:
            raise InputError(f'interfaces = {shown(item)}: give each curve apart, as in ["x = 0.2", "x = 0.5"].')
        if len(sides) == 2 and sides[0].count("(") != sides[0].count(")"):
            raise InputError(f'interfaces = {shown(item)}: give the equation of the curve, as in "hypot(x, y) = 0.3".')
        level_set = read_field(
            f"({sides[0].strip()}) - ({sides[1].strip()})" if len(sides) == 2 else item, "interfaces"
        )
        if level_set.constant is not None:
            raise InputError(
                f"interfaces = {shown(item)} does not depend on position. Give a function that is zero on the "
                'interface, or its equation, as in "x = 0.3".'
            )
        if level_set not in interfaces:
            interfaces.append(level_set)
    return tuple(interfaces)


def read_points(value: Any, bounding_box: Callable[[], Floats | None]) -> tuple[DeclaredPoint, ...]:
    """Return the declared points in ascending order, each once.

    A flat list of numbers is several points on an interval and one point elsewhere; `bounding_box` tells which.
    """
    items = list(value) if is_list(value) else [value]
    if len(items) > 1 and all(map(_is_coordinate, items)) and (box := bounding_box()) is not None and len(box) > 1:
        items = [items]
    return tuple(sorted(set(map(_point, items)), key=lambda point: (point.position, point.width or 0)))


def _is_coordinate(item: Any) -> bool:
    if isinstance(item, str):
        return ":" not in item and len(_split_at_commas(item)) == 1
    return not (is_list(item) or isinstance(item, Mapping | DeclaredPoint))


def _point(item: Any) -> DeclaredPoint:
    """Read a position, a pair (position, width), a table with those two keys, or the text "x,y:width"."""
    position, width = item, None
    if isinstance(item, DeclaredPoint):
        return item
    if isinstance(item, Mapping):
        table = lower_keys(item, "points")
        check_keys(table, ("position", "width"), "points")
        if "position" not in table:
            forms = wording(
                "Write points = [[0.1, 0.2], { position = [0.5, 0], width = 1e-3 }], or --points 0.1,0.2 0.5,0:1e-3.",
                'Write points=[(0.1, 0.2), {"position": (0.5, 0), "width": 1e-3}].',
            )
            raise InputError(f"points has {shown(item)}, without a position. {forms}")
        position, width = table["position"], table.get("width")
    elif isinstance(item, str):
        text, _, given_width = item.partition(":")
        position, width = _split_at_commas(text), given_width.strip() or None
    elif is_list(item) and len(item) == 2 and is_list(item[0]):
        position, width = item
    if width is not None and (width := real(width, "points: width")) < 0:
        raise InputError(f"points has the width {width:g}. Give a positive one, or none for a singular point.")
    return DeclaredPoint(reals(position if is_list(position) else [position], "points"), width or None)


def _split_at_commas(text: str) -> list[str]:
    """Split "0.1, 0.2", "(0.1, 0.2)" or "[0.1, 0.2]", but not inside the brackets of a function."""
    text = text.strip().strip("[]")
    enclosed = re.fullmatch(r"\(([^()]*,[^()]*)\)", text)
    return re.split(r",(?![^()]*\))", enclosed[1] if enclosed else text)
