"""Potentials from arrays and files, and the runs that store them."""

import shlex

import h5py
import numpy as np
import pytest

import parsem
from parsem.cli.arguments import parse, problem_from, solve_words
from parsem.errors import InputError
from parsem.run.checks import checked_domain, read_problem

RECTANGLE = {"shape": "rectangle", "bounds": [[0, 2], [0, 3]]}
VALUES = np.array([[1.5, -2, 3], [4, 5.25, 6000.5]])  # the cell (i, j) is [i, i + 1] × [j, j + 1]
CENTRES = np.stack(np.meshgrid([0.5, 1.5], [0.5, 1.5, 2.5], indexing="ij"), axis=-1)
ROWS = [f"{x},{y},{v}" for (x, y), v in zip(CENTRES.reshape(-1, 2).tolist(), VALUES.ravel().tolist(), strict=True)]


def grid_of(potential, source=RECTANGLE):
    problem = read_problem(source, potential=potential)
    checked_domain(problem)
    return problem.potential


@pytest.fixture(autouse=True)
def in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.mark.parametrize(
    "potential",
    [
        VALUES,
        VALUES.tolist(),
        np.asfortranarray(VALUES).astype(">f4"),
        VALUES[None],
        {"values": VALUES.T, "axes": "yx"},
        {"Values": VALUES.T[::-1], "axes": ["y", "x"], "bounds": [[0, 2], [3, 0]]},  # an image, with its top row first
        {"values": VALUES, "x": [0.5, "3/2"], "y": np.arange(4), "interpolation": "Piecewise constant"},
    ],
)
def test_arrays(potential):
    grid = grid_of(potential)
    assert np.array_equal(grid(CENTRES), VALUES) and grid == grid_of(VALUES)


def test_binary_files_are_told_by_their_content(tmp_path):
    np.save("v.npy", VALUES)
    np.savez("v.npz", x=[0.5, 1.5], y=[0.5, 1.5, 2.5], anything=VALUES)
    with h5py.File("v.h5", "w") as file:
        file["fields/V"], file["fields/other"], file["edges"], file["time"] = VALUES, 0 * VALUES, [0, 1, 2], 3.0
    (tmp_path / "misnamed.csv").write_bytes((tmp_path / "v.npy").read_bytes())
    named = {"file": "v.h5", "dataset": "/fields/V", "x": "edges"}
    for potential in ("v.npy", tmp_path / "v.npz", "v.h5", named, "misnamed.csv", '{ file = "v.npy" }'):
        assert grid_of(potential) == grid_of(VALUES)


@pytest.mark.parametrize(
    "text, encoding",
    [
        ("1.5,-2,3\n4,5.25,6000.5\n", "utf-8-sig"),
        ("sep=;\r\nMesswerte für V;;\r\n;;\r\n1,5;−2;3;\r\n4;5,25;6.000,5;\r\n", "utf-16"),
        ('"1,5","-2","3"\n"4","5,25","6000,5"', "cp1252"),
        ('1.5,-2,3\n4,5.25,"6,000.5"', "ascii"),
        ("# a note, with commas\n 1.5  -2  3D0\n\n 4\t5.25\t6000.5\n".replace("\t", " "), "ascii"),
        (",0,1,2\n0,1.5,-2,3\n1,4,5.25,6000.5\n", "ascii"),  # pandas
        ('"","V1","V2","V3"\n"1",1.5,-2,3\n"2",4,5.25,6000.5\n', "ascii"),  # R
        ("x\\y\t0.5\t1.5\t2.5\n0.5\t1.5\t-2\t3\n1.5\t4\t5.25\t6000.5\n", "ascii"),
        ("\n".join(ROWS[::-1]), "ascii"),
        ("\n".join([",,x,y,V,note", *(f",,{row},checked" for row in ROWS)]), "ascii"),
        ("\n".join(["# x y V", *ROWS]), "ascii"),
        ("\n".join(["Disorder, sample 3", "X (µm),Y (µm),Energy [meV]", *ROWS]), "cp1252"),
        ("\n".join([",V,y,x", *(f"{n}," + ",".join(row.split(",")[::-1]) for n, row in enumerate(ROWS))]), "ascii"),
    ],
)
def test_text_files(tmp_path, text, encoding):
    (tmp_path / "v.csv").write_bytes(text.encode(encoding))
    assert grid_of("v.csv") == grid_of(VALUES)


@pytest.mark.parametrize(
    "interpolation, line", [("constant", (np.arange(30) + 0.5) / 30), ("linear", np.arange(30) / 29)]
)
@pytest.mark.parametrize("form", ["%.4f", "%g"])
def test_rounded_coordinates_fill_the_domain_exactly(interpolation, line, form):
    np.savetxt("v.dat", np.column_stack([np.pi * line, np.arange(30)]), form)
    grid = grid_of({"file": "v.dat", "interpolation": interpolation}, {"shape": "interval", "bounds": [0, "pi"]})
    assert np.array_equal(grid.edges[0], np.linspace(0, np.pi, len(grid.edges[0])))


def test_columns_in_3d():
    points = np.stack(np.meshgrid([0, 0.2, 1], [0, 1], [0, 0.5, 0.7, 1]), axis=-1).reshape(-1, 3)
    np.savetxt("v.txt", np.column_stack([points, points @ [1, 10, 100]]))
    assert grid_of({"file": "v.txt", "interpolation": "linear"}, {"shape": "box", "bounds": [[0, 1]] * 3})(
        [0.1, 0.2, 0.3]
    ) == pytest.approx(32.1)


@pytest.mark.parametrize(
    "source, box",
    [
        ({"shape": "annulus", "radii": [1, 3]}, [[-3, 3], [-3, 3]]),
        ({"shape": "cylinder", "radius": 2, "height": 5}, [[-2, 2], [-2, 2], [0, 5]]),
        (
            {"shape": "polygon", "vertices": [[0, 0], [4, -3], [4, 3]], "arcs": {"edge2": [0, 0]}},
            [[0, 5], [-3, 3]],
        ),
    ],
)
def test_the_bounds_default_to_the_bounding_box(source, box):
    assert grid_of(np.eye(2) if len(box) == 2 else np.arange(8).reshape(2, 2, 2), source).bounds.tolist() == box


@pytest.mark.parametrize(
    "potential, cause",
    [
        (np.array([[1, np.nan], [np.inf, 2]]), r"nan at index \[0, 1\], and 1 more"),
        (np.ma.masked_less(VALUES, 0), "index"),
        (VALUES * 1j, "complex"),
        ([[1, 2], [3]], "unequal length"),
        (np.arange(5), "domain is 2D"),
        (np.empty((0, 3)), "empty"),
        ({"values": VALUES, "bounds": [[0, 2], [0, 2.9]]}, "does not cover the domain. It has y from 0 to 2.9"),
        ({"values": VALUES, "bounds": [0, 2]}, "bounds is for 1D"),
        ({"values": VALUES, "x": [0.5, 1.5], "interpolation": "linear"}, "does not cover"),
        ({"values": VALUES, "y": [0, 2, 1]}, "turn back"),
        ({"values": VALUES, "y": [0, 3]}, 'axes = "yx"'),
        ({"values": VALUES, "interpolation": "cubik"}, "Did you mean 'cubic'"),
        ({"values": VALUES, "interpolate": "cubic"}, "Did you mean 'interpolation'"),
        ({"values": VALUES[:1], "interpolation": "linear"}, "needs two"),
        ({"interpolation": "linear"}, "either file or values"),
        ("absent.npy", "no file"),
        ("{file=v.npy}", "not a valid table"),
    ],
)
def test_bad_data_are_refused(potential, cause):
    with pytest.raises(InputError, match=cause):
        grid_of(potential)


@pytest.mark.parametrize(
    "content, cause",
    [
        (b"1,2,3\n4,5\n6,7,8\n", "line 2, has 2 cells"),
        (b"1,2,3\n4,,6\n", "line 2: a cell is empty"),
        (b"1,2,3\n,5,6\n", "line 2: a cell is empty"),
        (b"1,2,3\n4,NaN,6\n", "line 2: 'NaN'"),
        (b"1,2,3\n#N/A,5,6\n7,8,9\n", "line 2: '#N/A'"),
        (b"#N/A,2,3,4\n4,5,6,7\n7,8,9,1\n", "line 1"),
        (b"1,2,,4\n4,5,6,7\n7,8,9,1\n", "line 1"),
        (b",2.5,1,4\n4,5,6,7\n3,8,9,1\n", "line 1: a cell is empty"),
        (b'"1,234",2\n3,4\n', "decimal mark or may separate thousands"),
        (b"0,1,2,3\n0.5,0.25,1,2\n", "numbers of its columns"),
        ("\n".join(["x,y,V", *ROWS[1:]]).encode(), "no rows for x = 0.5, y = 0.5"),
        ("\n".join(["x,y,V", *ROWS, ROWS[0]]).encode(), "2 rows for"),
        ("\n".join(f"{n},{n * n},1" for n in range(20)).encode(), "do not lie on a grid"),
        (b"x,y,a,b\n0,0,1,2\n", "Say which"),
        (b"x,y,V\n0,0,\n0,1,\n1,0,\n1,1,\n", "values in 2 columns"),
        (b"x,y,V\nn/a,0,1\n0,1,2\n1,0,3\n", "line 2: 'n/a'"),
        (b"only words\n", "no rows of numbers"),
        (b"\x93NUMPY\x01\x00cut", "cut off"),
        (b"\x89HDF\r\n\x1a\n", "cut off"),
        (bytes(range(256)), "nor text"),
    ],
)
def test_bad_files_are_refused(tmp_path, content, cause):
    (tmp_path / "v.csv").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        grid_of("v.csv")


def test_a_name_is_relative_to_the_problem_file_and_a_flag_to_the_working_folder(tmp_path):
    (tmp_path / "a b").mkdir()
    np.save("a b/v.npy", VALUES)
    np.save("v.npy", -VALUES)
    (tmp_path / "a b/p.toml").write_text('[domain]\nshape = "square"\n[equation.potential]\nfile = "v.npy"\n')
    assert np.array_equal(read_problem("a b/p.toml").potential.values, VALUES)
    flags = ["--potential", '{ file = "v.npy", interpolation = "linear" }', "--points", "0.1,0.2:1e-3", "0.5,0"]
    arguments = parse(["slurm", "a b/p.toml", *flags, "--interfaces", "-x = y - 1"])
    problem = problem_from(arguments)
    assert np.array_equal(problem.potential.values, -VALUES) and len(problem.points) == 2
    assert problem_from(parse(["solve", *shlex.split(shlex.join(solve_words(arguments)))])) == problem


def test_a_run_stores_its_grid_and_resumes_only_with_it(tmp_path):
    line, values = {"shape": "interval", "bounds": [-10, 10]}, np.linspace(-10, 10, 9) ** 2

    def solve(count, **potential):
        return parsem.solve(line, potential={"interpolation": "cubic", **potential}, count=count, output="run")

    assert solve(2, values=values).eigenvalues == pytest.approx([1, 3], rel=1e-8)
    assert solve(3, file="run/run.h5", dataset="grids/potential/values").eigenvalues == pytest.approx([1, 3, 5])
    for other, cause in [
        ({"values": values + 1e-13 * (values == 0)}, "a grid with other values"),
        ({"values": values, "interpolation": "linear"}, "interpolation of the grid of potential is cubic there"),
        ({"values": values, "bounds": [-10, 11]}, "bounds"),
        ({"values": values, "x": np.linspace(-10, 10, 9) + (values == 0)}, "other coordinates"),
    ]:
        with pytest.raises(InputError, match=cause):
            solve(3, **other)
