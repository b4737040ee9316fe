"""Divide a mesh's boundary into disjoint parts, so that the condition on a group covers every facet of that group.

A file's groups may overlap, while the solver needs one condition per facet. So a facet goes to a group that has a
condition if it is in one, and among equals to the smallest. Conditions that differ on a facet are refused.
"""

import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

import numpy as np

from parsem.arrays import Bools, Ints
from parsem.errors import InputError
from parsem.geometry.files.cell_mesh import NO_VERTEX, CellMesh
from parsem.geometry.files.conformity import describe_point
from parsem.geometry.files.mesh_file import NODE_SET, Group
from parsem.problem.model import Field
from parsem.problem.spelling import suggestion

Conditions = Mapping[str, float | Field]

_DEFAULT_NAMES = ("boundary", "unnamed", "unnamed boundary")  # of the facets in no group: the first that is free
_MEMBERS = ("points", "lines", "surface cells", "volume cells")  # by dimension
_MOST_NAMES_SHOWN = 30


@dataclass(frozen=True)
class BoundaryParts:
    """The part of each boundary facet of a mesh."""

    names: tuple[str, ...]
    labels: Ints  # (boundary facets,): indices into `names`
    is_named: Bools  # (boundary facets,): whether the facet is in a group
    # The facets of the groups that are given a condition but own none, since others with that condition own them all.
    covered: Mapping[str, Bools] = field(default_factory=dict)

    def facets_of(self, name: str) -> Bools:
        """Return which boundary facets a part consists of, or would if no other covered it."""
        return self.covered[name] if name in self.covered else self.labels == self.names.index(name)


@dataclass(frozen=True)
class _LocatedGroup:
    """Where the members of a group lie."""

    facets: Bools  # (boundary facets,)
    inner: int = 0  # how many others have all their corners among the mesh's vertices
    detached: int = 0  # and how many have not

    @property
    def size(self) -> int:
        return int(self.facets.sum()) + self.inner + self.detached


class _Locator:
    """Finds the members of groups among the boundary facets."""

    def __init__(self, mesh: CellMesh, vertex_numbers: Ints) -> None:
        self.mesh = mesh
        is_vertex = np.zeros(len(mesh.points), bool)
        for cells in mesh.blocks:
            is_vertex[cells.vertices] = True
        self._vertex_of = np.where(is_vertex[vertex_numbers], vertex_numbers, NO_VERTEX)
        keys = np.sort(mesh.boundary.vertices, axis=1).tolist()
        self._facet_of = {tuple(key): facet for facet, key in enumerate(keys)}

    def __call__(self, named_groups: Iterable[tuple[str, Group]]) -> dict[str, _LocatedGroup]:
        """Locate the groups of facets, joining those of one name. A node set counts only if its name is free."""
        facet_groups: dict[str, list[Ints]] = defaultdict(list)
        node_sets: dict[str, list[Ints]] = defaultdict(list)
        for name, group in named_groups:
            if group.members and group.dimension in (self.mesh.dimension - 1, NODE_SET):
                (node_sets if group.dimension == NODE_SET else facet_groups)[name] += map(self._vertices, group.members)
        located = {name: self._locate_nodes(members) for name, members in node_sets.items()}
        return located | {name: self._locate_facets(members) for name, members in facet_groups.items()}

    def _vertices(self, nodes: Ints) -> Ints:
        exists = (nodes >= 0) & (nodes < len(self._vertex_of))
        return np.where(exists, self._vertex_of[np.where(exists, nodes, 0)], NO_VERTEX)

    def _locate_facets(self, members: list[Ints]) -> _LocatedGroup:
        """A member is known by those of its nodes that are vertices, so that the order of its nodes does not matter."""
        keys: set[tuple[int, ...]] = set()
        for vertices in members:
            padded = np.pad(vertices, [(0, 0), (4, 0)], constant_values=NO_VERTEX)
            keys.update(map(tuple, np.sort(padded, axis=1)[:, -4:].tolist()))
        facets = np.zeros(len(self.mesh.boundary), bool)
        facets[[self._facet_of[key] for key in keys if key in self._facet_of]] = True
        detached = sum(key[-self.mesh.dimension] == NO_VERTEX for key in keys)
        return _LocatedGroup(facets, len(keys) - int(facets.sum()) - detached, detached)

    def _locate_nodes(self, members: list[Ints]) -> _LocatedGroup:
        vertices = np.concatenate([[NO_VERTEX], *map(np.ravel, members)])
        return _LocatedGroup(np.isin(self.mesh.boundary.vertices, vertices).all(axis=1))


def boundary_parts(
    mesh: CellMesh, groups: list[Group], vertex_numbers: Ints, conditions: Conditions
) -> tuple[BoundaryParts, BoundaryParts]:
    """Return the parts of a mesh's boundary, and the parts that identify it in a stored run.

    The latter are those that parsem 0.1.0 found, if they give every facet its right condition. A run that it solved
    rightly then keeps its identity, and one that it solved wrongly does not resume.
    """
    locate = _Locator(mesh, vertex_numbers)
    standing = [group for group in groups if not group.on_request]
    located = locate((group.name, group) for group in standing)
    requested = [group for group in groups if group.on_request and group.name in conditions]
    located = locate((group.name, group) for group in requested) | located
    usable = {name: group for name, group in located.items() if group.facets.any()}
    _check_conflicts(mesh, usable, conditions)
    parts = _assign(len(mesh.boundary), usable, conditions, reserved=usable)

    former_names = ((group.name if group.former_name is None else group.former_name, group) for group in standing)
    former = _assign(len(mesh.boundary), locate(pair for pair in former_names if pair[0]), {})
    was_right = np.array_equal(_condition_numbers(former, conditions), _condition_numbers(parts, conditions))

    covered = {}
    for name in conditions:
        if name in usable:
            _warn_of_omissions(name, usable[name], groups)
        if name in parts.names:
            continue
        if name in usable:
            covered[name] = usable[name].facets
        elif was_right and name in former.names:
            covered[name] = former.facets_of(name)
        else:
            offered = locate((group.name, group) for group in groups if group.on_request and not group.name.isdigit())
            others = [other for other, group in (usable | offered).items() if group.facets.any()]
            raise _unusable_name(name, groups, located.get(name), mesh.dimension, [*parts.names, *others])
    parts = BoundaryParts((*parts.names, *covered), parts.labels, parts.is_named, covered)
    return parts, former if was_right else parts


def _assign(
    count: int, groups: Mapping[str, _LocatedGroup], conditions: Conditions, reserved: Iterable[str] = ()
) -> BoundaryParts:
    """Give each of `count` facets to the first of its groups: those with a condition first, and then by size."""
    order = sorted(groups, key=lambda name: (name not in conditions, groups[name].size, name))
    owners = np.full(count, -1)
    for index, name in enumerate(order):
        owners[(owners < 0) & groups[name].facets] = index
    names = sorted(order[index] for index in np.unique(owners) if index >= 0)
    indices = {name: index for index, name in enumerate(names)}
    labels = np.array([*(indices.get(name, -1) for name in order), len(names)])[owners]
    if (owners < 0).any():
        names.append(next(name for name in _DEFAULT_NAMES if name not in (*names, *reserved)))
    return BoundaryParts(tuple(names), labels, owners >= 0)


def _condition_numbers(parts: BoundaryParts, conditions: Conditions) -> Ints:
    """Return a number for the condition on each facet, equal for equal conditions, and -1 where σ applies."""
    values = list(conditions.values())
    return np.array([values.index(conditions[name]) if name in conditions else -1 for name in parts.names])[
        parts.labels
    ]


def _check_conflicts(mesh: CellMesh, groups: Mapping[str, _LocatedGroup], conditions: Conditions) -> None:
    names = [name for name in conditions if name in groups]
    for index, name in enumerate(names):
        for other in names[:index]:
            common = groups[name].facets & groups[other].facets
            if conditions[name] != conditions[other] and common.any():
                centers = mesh.facet_centers(mesh.boundary[common])
                raise InputError(
                    f"boundary: {other!r} and {name!r} are given different conditions, but in the mesh they share "
                    f"{len(centers)} {'edge' if mesh.dimension == 2 else 'face'}(s), as at "
                    f"{describe_point(centers[0], centers, mesh.origin)}. Give them one condition, leave one of them "
                    "to sigma, or save the mesh with groups that do not overlap."
                )


def _warn_of_omissions(name: str, located: _LocatedGroup, groups: list[Group]) -> None:
    """Warn where a group's condition may not reach all that the user means."""
    if outside := located.inner + located.detached:
        warnings.warn(
            f"{outside} of the {located.size} members of the mesh's group {name!r} are not on its boundary, and take "
            "no condition",
            stacklevel=2,
        )
    for doubt in {group.doubt for group in groups if group.name == name and group.doubt}:
        warnings.warn(doubt, stacklevel=2)


def _unusable_name(
    name: str, groups: list[Group], located: _LocatedGroup | None, dimension: int, known: list[str]
) -> InputError:
    """Return the error for a name that is not a part, with the reason if the file has the name."""
    known = list(dict.fromkeys(known))
    listed = ", ".join(known[:_MOST_NAMES_SHOWN]) + (", ..." if len(known) > _MOST_NAMES_SHOWN else "")
    namesakes = [group for group in groups if group.name == name]
    dimensions = [group.dimension for group in namesakes if group.members]
    if not namesakes:
        return InputError(
            f"boundary: unknown part {name!r}.{suggestion(name, known)} The parts of this mesh are {listed}."
        )
    if not dimensions:
        reason = "no cell belongs to it. " + (namesakes[0].doubt or "Save the mesh with the cells of that group")
    elif located is None:
        reason = (
            f"it consists of {_MEMBERS[max(dimensions)]}. A condition needs a group of the {_MEMBERS[dimension - 1]} "
            "on the boundary"
        )
    elif located.inner:
        reason = (
            "it lies inside the domain, where no boundary condition applies. To make it a slit, give each of its sides "
            "nodes of its own (Gmsh's Crack plugin does), and name both sides"
        )
    elif located.detached:
        reason = "its members are not sides of the mesh's cells. Merge duplicate nodes (in Gmsh: `Coherence Mesh;`)"
    else:
        reason = "its nodes include no whole side of a cell on the boundary"
    return InputError(
        f"boundary: the mesh's group {name!r} cannot be a part, because {reason}. The parts of this mesh are {listed}."
    )
