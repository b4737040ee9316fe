import math
import subprocess
import sys

import numpy as np
import pytest

from parsem.errors import InputError
from parsem.problem.expression import Expression
from parsem.problem.model import Discretization, Problem
from parsem.problem.reading import load_problem

FILE = """# Schrödinger
[domain]
shape = "l-shape"
[equation]
potential = "x^2 + y^2"
sigma = [0, "pi/2", inf]
[boundary]
edge1 = "dirichlet"
edge2 = "neumann"
edge3 = "1/4"
edge4 = "1 + x"
[spectrum]
interval = [-1, 50]
tolerance = 1e-9
eigenfunctions = "1-3,7"
[discretization]
method = "element"
degree = 32
matrix = "assembled"
symmetry = false
"""


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "problem.toml"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    return save


@pytest.mark.parametrize(
    "content",
    [
        *(FILE.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")),
        FILE.replace("\n", "\r\n"),
        FILE.replace("\n", "\r"),
        FILE.upper().replace("INF", "inf").replace("FALSE", "false"),
        FILE.replace("discretization", "discretisation"),
    ],
    ids=range(10),
)
def test_a_file_reads_the_same_however_it_was_saved(saved, tmp_path, content):
    problem = load_problem(saved(content))
    assert problem == Problem(
        domain={"shape": "l-shape"},
        potential=Expression("x^2+y^2"),
        sigmas=(0, math.pi / 2, math.inf),
        boundary={"edge1": math.inf, "edge2": 0, "edge3": 0.25, "edge4": Expression("1+x")},
        interval=(-1, 50),
        tolerance=1e-9,
        discretization=Discretization(method="element", degree=32, matrix="assembled", symmetry=False),
        eigenfunctions=(1, 2, 3, 7),
        folder=tmp_path,
    )


def test_defaults():
    problem = load_problem("Disk", count=None)
    assert (problem.domain, problem.potential.constant, problem.sigmas) == ({"shape": "disk"}, 0, (0,))
    assert (problem.indices, problem.tolerance, problem.discretization) == ((1, 100), 1e-8, Discretization())


def test_flags_override_the_file(saved):
    problem = load_problem(saved(FILE), count="5e3", sigma=["-1"], degree="auto", boundary=["Edge1=2"])
    assert (problem.indices, problem.interval, problem.sigmas) == ((1, 5000), None, (-1,))
    assert (problem.boundary["edge1"], problem.boundary["edge3"], problem.discretization.degree) == (2, 0.25, None)


def test_another_partition_drops_the_files_elements():
    tables = {"domain": {"shape": "disk"}, "discretization": {"partition": "paper", "elements": 12}}
    assert load_problem(tables).discretization.elements == 12
    assert load_problem(tables, partition="auto").discretization.elements is None


def test_sigmas_are_normalised():
    sigmas = load_problem("disk", sigma=[-0.0, "0", "Neumann", np.float32(1), "1.0", "+INF", "dirichlet"]).sigmas
    assert repr(sigmas) == "(0.0, 1.0, inf)"
    assert load_problem("disk", sigma=np.arange(2)).sigmas == (0, 1)


@pytest.mark.parametrize("indices", [[10, 20], ("10", "20"), "10-20", ["10,20"], np.array([10, 20])])
def test_spellings_of_indices(indices):
    assert load_problem("disk", indices=indices, eigenfunctions="all").eigenfunctions == tuple(range(10, 21))


def test_breakpoints_are_sorted_and_single():
    assert load_problem("interval", breakpoints=["1/2", -0.5, 0.5]).breakpoints == (-0.5, 0.5)


def test_a_mesh_file_stands_for_its_domain(tmp_path):
    problem = load_problem(tmp_path / "Part.MSH")
    assert (problem.domain, problem.folder) == ({"shape": "mesh", "file": "Part.MSH"}, tmp_path)


def test_a_run_folder_named_as_a_shape_is_not_read(tmp_path, monkeypatch):
    (tmp_path / "disk").mkdir()
    monkeypatch.chdir(tmp_path)
    assert load_problem("disk").domain == {"shape": "disk"}


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"count": 0}, "count = 0.*at least 1"),
        ({"count": 2.5}, "count.*whole"),
        ({"count": True}, "count.*number"),
        ({"count": "5,000"}, "count.*comma"),
        ({"count": 10**9}, "count.*at most 10,000,000"),
        ({"count": 10**5000}, "count.*finite"),
        ({"count": 5, "indices": [1, 5]}, "count and indices"),
        ({"indices": [0, 5]}, "indices.*at least 1"),
        ({"indices": [5, 4]}, "indices.*empty"),
        ({"interval": [1]}, "interval.*list of 2"),
        ({"interval": [2, 1]}, "interval.*empty"),
        ({"tolerance": 1e-15}, "tolerance.*rounding"),
        ({"tolerance": 0}, "tolerance.*between"),
        ({"tolerance": math.nan}, "tolerance.*finite"),
        ({"sigma": []}, "sigma.*empty"),
        ({"sigma": "-inf"}, "sigma.*finite"),
        ({"sigma": math.nan}, "sigma.*finite"),
        ({"sigma": 1j}, "sigma.*real"),
        ({"sigma": "0,5"}, "sigma.*comma"),
        ({"sigma": "dirichet"}, "Did you mean 'dirichlet'"),
        ({"potential": [1]}, "potential"),
        ({"degree": 0}, "degree.*1 to 20,000"),
        ({"degree": 20_001}, "degree.*1 to 20,000"),
        ({"method": "elements"}, "Did you mean 'element'"),
        ({"elements": 12}, "paper"),
        ({"elements": 7, "partition": "paper"}, "5 or 12"),
        ({"symmetry": "perhaps"}, "true or false"),
        ({"eigenfunctions": "1-x"}, "1-20,5000"),
        ({"eigenfunctions": True}, "name them"),
        ({"eigenfunctions": "9-3"}, "3-9"),
        ({"eigenfunctions": "0"}, "at least 1"),
        ({"eigenfunctions": "1-20", "count": 10}, "outside"),
        ({"eigenfunctions": "1-9000000", "interval": [0, 1]}, "at most 100,000"),
        ({"boundary": {"edge1": "nuemann"}}, "edge1.*Did you mean 'neumann'"),
        ({"boundary": {"edge1": "t"}}, "edge1.*unknown name"),
        ({"boundary": "edge1"}, "name each part"),
        ({"sigam": 1}, "Did you mean 'sigma'"),
    ],
)
def test_bad_values(overrides, message):
    with pytest.raises(InputError, match=message):
        load_problem("disk", **overrides)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "names no shape"),
        (FILE.replace("shape =", "shpae ="), "'shpae'"),
        (FILE.replace("potential", "potental"), r"\[equation\].*Did you mean 'potential'"),
        (FILE.replace("[spectrum]", "[spectra]"), "Did you mean 'spectrum'"),
        (FILE.replace("[equation]", ""), r"Move it under \[equation\]"),
        ("count = 3\n" + FILE, r"Move it under \[spectrum\]"),
        ('domain = "disk"', "must be a table"),
        (FILE + "Degree = 3", "'degree' twice"),
        (FILE.replace('"x^2 + y^2"', "x^2"), "line 5.*quotes"),
        (FILE.replace('"l-shape"', "“l-shape”"), "straight quotes"),
        (FILE.replace("edge1", '"süd"').encode("cp1252"), "UTF-8"),
        (bytes(range(256)), "not valid TOML"),
        ("a = " + "[" * 5000, "not valid TOML"),
    ],
    ids=range(13),
)
def test_bad_files(saved, content, message):
    with pytest.raises(InputError, match=message):
        load_problem(saved(content))


def test_files_that_cannot_be_read(tmp_path):
    with pytest.raises(InputError, match="no problem file"):
        load_problem(str(tmp_path / "absent.toml"))
    with pytest.raises(InputError, match="cannot read"):
        load_problem(tmp_path)


def test_reading_imports_nothing_slow():
    code = "import sys, parsem.problem.reading; print(*{'scipy', 'h5py', 'mpi4py', 'petsc4py'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], timeout=60).strip() == b""
