"""A condition on a group of a mesh file covers all its faces, or is refused with the reason."""

import math

import meshio
import numpy as np
import pytest

import parsem
from parsem.errors import InputError
from parsem.geometry.sampling import boundary_samples
from parsem.geometry.shapes.catalogue import problem_domain
from parsem.problem.reading import load_problem

POINTS = [[0, 0, 0], [1, 0, 0], [1, 1, 0], [0, 1, 0]]
EDGES = {"bottom": "1 2", "right": "2 3", "top": "3 4", "left": "4 1", "diagonal": "1 3"}


@pytest.fixture
def square(tmp_path):
    """Write the unit square as two triangles in Gmsh's format 2. Group n has the tag n; the surface has 9."""

    def write(groups, surface="inside"):
        names = [f'1 {tag} "{name}"' for tag, name in enumerate(groups, 1)] + [f'2 9 "{surface}"']
        cells = [f"1 2 {tag} 1 {EDGES[edge]}" for tag, edges in enumerate(groups.values(), 1) for edge in edges.split()]
        cells += ["2 2 9 1 1 2 3", "2 2 9 1 1 3 4"]
        nodes = [f"{n} {x} {y} {z}" for n, (x, y, z) in enumerate(POINTS, 1)]
        sections = {
            "PhysicalNames": names,
            "Nodes": nodes,
            "Elements": [f"{n} {cell}" for n, cell in enumerate(cells, 1)],
        }
        body = "".join(f"${key}\n{len(rows)}\n" + "\n".join(rows) + f"\n$End{key}\n" for key, rows in sections.items())
        (tmp_path / "square.msh").write_text("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n" + body)
        return tmp_path / "square.msh"

    return write


def domain_of(path, **boundary):
    return problem_domain(load_problem(path, boundary=boundary))


def lowest(path, **boundary):
    return parsem.solve(path, count=1, boundary=boundary, engine="embedded").eigenvalues[0] / math.pi**2


def test_a_condition_covers_the_faces_that_a_smaller_group_shares(square):
    path = square({"Clamped": "bottom right top left", "grounded": "left"})
    assert lowest(path, clamped="dirichlet") == pytest.approx(2, rel=1e-9)
    assert lowest(path, grounded="dirichlet") == pytest.approx(1 / 4, rel=1e-9)


def test_groups_with_one_condition_may_cover_each_other(square):
    path = square({"both": "left right", "a": "left", "b": "right"})
    conditions = dict.fromkeys(["both", "a", "b"], "dirichlet")
    assert lowest(path, **conditions) == pytest.approx(1, rel=1e-9)
    domain = domain_of(path, **conditions)
    assert domain.parts == pytest.approx({"a": 1, "b": 1, "boundary": 2, "both": 0})
    assert set(boundary_samples(domain, "both", 9)[:, 0]) == {0, 1}
    # A Robin coefficient of 1 + x on both sides, once by overlapping groups and once by one.
    assert lowest(path, **dict.fromkeys(conditions, "1 + x")) == pytest.approx(lowest(path, both="1 + x"), rel=1e-8)


@pytest.mark.parametrize("other", [0, 2.5, "x"])
def test_conflicting_conditions_are_refused(other, square):
    path = square({"clamped": "bottom left", "grounded": "left top"})
    with pytest.raises(InputError, match=r"'clamped' and 'grounded' are given different conditions.*\(0, 0.5\)"):
        domain_of(path, clamped="dirichlet", grounded=other)


def test_a_curve_and_a_surface_may_share_a_name(square):
    path = square({"plate": "bottom right"}, surface="plate")
    assert lowest(path, plate="dirichlet") == pytest.approx(1 / 2, rel=1e-9)
    assert domain_of(path, **{"1": "dirichlet"}).parts == pytest.approx({"1": 2, "boundary": 2})


@pytest.mark.parametrize(
    ("name", "reason"),
    [
        ("crack", "lies inside the domain"),
        ("inside", "consists of surface cells"),
        ("empty", "no cell belongs to it"),
        ("wal", "unknown part 'wal'.*wall"),
    ],
)
def test_a_name_that_cannot_be_a_part_gets_its_reason(name, reason, square):
    with pytest.raises(InputError, match=reason):
        domain_of(square({"wall": "left", "crack": "diagonal", "empty": ""}), **{name: "dirichlet"})


def test_inner_members_of_a_group_are_announced(square):
    with pytest.warns(UserWarning, match="1 of the 2 members"):
        assert domain_of(square({"all": "left diagonal"}), all="dirichlet").parts["all"] == pytest.approx(1)


@pytest.mark.parametrize(
    ("array", "tags", "parts"),
    [
        ("CellEntityIds", [5, 5, -5, 5], {"5": 4}),
        ("CellEntityIds", [1, 1, -1, 1], {"1": 4}),
        ("marker", [1, 1, -1, -1], {"1": 2, "boundary": 2}),
    ],
)
def test_signed_tags(array, tags, parts, tmp_path):
    cells = [("line", [[0, 1], [1, 2], [3, 2], [3, 0]]), ("quad", [[0, 1, 2, 3]])]
    meshio.write(tmp_path / "a.vtk", meshio.Mesh(np.array(POINTS, float), cells, cell_data={array: [tags, [6]]}))
    assert domain_of(tmp_path / "a.vtk").parts == pytest.approx(parts)


def test_the_identity_changes_only_where_version_0_1_misplaced_a_condition(square):
    """The two hashes were computed by version 0.1.0."""
    path = square({"clamped": "bottom right top left", "grounded": "left"})
    for conditions in ({}, {"grounded": 1}, {"grounded": 1, "clamped": 1}):
        assert domain_of(path, **conditions).parameters["sha256"].startswith("0a8afb75")
    assert not domain_of(path, clamped=1).parameters["sha256"].startswith("0a8afb75")
    path = square({"plate": "bottom right"}, surface="plate")
    for conditions in ({}, {"1": 1}, {"boundary": 1}):
        assert domain_of(path, **conditions).parameters["sha256"].startswith("50bf5810")
