import meshio
import numpy as np
import pytest
from numpy.polynomial.legendre import Legendre
from scipy.special import j0, jn_zeros

from postprocess import InputError, load_run
from postprocess.eigenfunction import Eigenfunction


def sampled(function, maps, degrees):
    """`function` on the elements that `maps` make of the reference cube."""
    axes = [np.r_[-1, Legendre.basis(degree).deriv().roots().real, 1] for degree in degrees]
    grid = [axis.ravel() for axis in np.meshgrid(*axes, indexing="ij")]
    points = np.concatenate([np.column_stack(to_element(*grid)) for to_element in maps])
    return Eigenfunction(1, 0.0, np.tile(degrees, (len(maps), 1)), points, function(*points.T))


def sector(inner, outer, start, sweep=np.pi / 2, centre=0.0):
    def to_element(s, t, *height):
        radius, angle = inner + (outer - inner) * (s + 1) / 2, start + sweep * (t + 1) / 2
        return centre + radius * np.cos(angle), centre + radius * np.sin(angle), *height

    return to_element


def wave(x, y=0.0, z=0.0):
    return np.cos(2 * x + y - z)


def test_one_dimension():
    function = sampled(wave, [lambda s: [s - 1], lambda s: [(1 - s) / 2]], [20])
    x = np.array([-2, -0.3, 0, 0.7, 1])
    assert function(x) == pytest.approx(wave(x), abs=1e-12)
    assert function(x[:, None]) == pytest.approx(wave(x), abs=1e-12)
    assert function(0.5) == pytest.approx(wave(0.5)) and np.isnan(function([-2.001, 1.001, np.nan, np.inf])).all()


@pytest.mark.parametrize("degrees", [[16, 24], [14, 22, 12]])
def test_curved_and_collapsed_elements(degrees):
    quarters = [
        sector(0, 1, turn * np.pi / 2, sweep) for turn, sweep in ((0, np.pi / 2), (2, -np.pi / 2), (2, np.pi / 2))
    ]
    function = sampled(wave, quarters, degrees)
    points = np.random.default_rng(0).uniform(-1.1, 1.1, (1500, len(degrees)))
    points[:4] = 0
    points[1:4, :2] = (0.6, 0.8), (1, 0), (-1e-7, 1e-7)
    x, y = points.T[:2]
    inside = (np.hypot(x, y) <= 1) & ~((x > 0) & (y < 0)) & (np.abs(points[:, 2:]) <= 1).all(axis=1)
    values = function(points)
    assert np.array_equal(np.isfinite(values), inside)
    assert values[inside] == pytest.approx(wave(*points[inside].T), abs=1e-8)
    with pytest.raises(InputError, match="shape"):
        function(np.zeros((5, 4)))


@pytest.mark.parametrize(("centre", "accuracy"), [(0.0, 1e-8), (1.0, 1e-4)])
def test_a_mesh_graded_down_to_1e_minus_10(centre, accuracy):
    """Away from the origin a coordinate has only six digits left at that scale."""
    radii = 0.25 ** np.arange(18)
    rings = [sector(inner, outer, 0, centre=centre) for outer, inner in zip(radii, radii[1:], strict=False)]
    function = sampled(lambda x, y: np.hypot(x - centre, y - centre) ** (2 / 3), rings, [18, 14])
    r = np.geomspace(1e-10, 1, 300)
    assert function(centre + 0.6 * r, centre + 0.8 * r) == pytest.approx(r ** (2 / 3), rel=accuracy)
    assert np.isnan(function(centre + 0.6 * r, centre - 0.01 * r)).all()


@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_vtu_cells_fill_the_domain_the_right_way_out(tmp_path, dimension):
    halves = [lambda s, *rest: (s + 1, *rest), lambda s, *rest: (-s - 1, *rest)]
    sampled(wave, halves, [16, 12, 11][:dimension]).write_vtu(tmp_path / "u.vtu", refine=1)
    mesh = meshio.read(tmp_path / "u.vtu")
    assert mesh.point_data["u"] == pytest.approx(wave(*mesh.points.T), abs=1e-8)
    corners = mesh.points[mesh.cells[0].data][..., :dimension]
    sizes = np.linalg.det(corners[:, [1, 3, 4][:dimension]] - corners[:, :1])
    assert sizes.min() > 0 and sizes.sum() == pytest.approx(2 * 2**dimension)


def test_many_elements_of_mixed_degrees_and_orientations():
    def cell(i, j):
        return lambda s, t: ((i + 0.5 + (-1) ** j * s / 2) / 40, (j + 0.5 + t / 2) / 40)

    parts = [sampled(wave, [cell(i, j) for j in range(40)], [4 + i % 2, 4]) for i in range(40)]
    arrays = (np.concatenate([getattr(part, name) for part in parts]) for name in ("degrees", "points", "values"))
    function = Eigenfunction(1, 0.0, *arrays)
    x, y = np.random.default_rng(0).random((2, 20))
    assert function(x, y) == pytest.approx(wave(x, y), abs=1e-9)
    points, values, _, quads = function.tessellate()
    areas = np.linalg.det(points[quads[:, [1, 3]]] - points[quads[:, :1]])
    assert values == pytest.approx(wave(*points.T), abs=1e-9)
    assert areas.min() > 0 and areas.sum() == pytest.approx(1) and len(quads) == 40 * 20 * (16 + 20)


@pytest.mark.parametrize("method", ["exact", "element"])
def test_the_solver_s_disk_mode_is_a_bessel_function(parsem_cli, post, tmp_path, method):
    run = tmp_path / "disk"
    flags = ["--method", method, "--engine", "embedded", "--sigma", "inf", "--count", 6, "--eigenfunctions", "1,6"]
    assert parsem_cli("solve", "disk", *flags, "-o", run).returncode == 0
    assert post("merge", run, "-o", tmp_path / "all.h5").code == 0
    function = load_run(tmp_path / "all.h5").eigenfunction(6)
    k = jn_zeros(0, 2)[1]
    r, angle = np.linspace(0, 1, 200), np.linspace(0, 40, 200)
    assert function.eigenvalue == pytest.approx(k**2, rel=1e-8)
    assert function(r * np.cos(angle), r * np.sin(angle)) / function(0, 0) == pytest.approx(j0(k * r), abs=1e-4)
    assert post("export", run, "-o", tmp_path / "u.vtu").out.split() == [str(tmp_path / f"u_{n}.vtu") for n in (1, 6)]
    assert "--eigenfunctions 2" in post("export", run, "--index", "1-999999999", "-o", tmp_path / "u.vtu").err
