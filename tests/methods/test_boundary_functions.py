"""The boundary functions of every method, against identities and closed forms that owe nothing to them."""

import json
import math
import pickle

import numpy as np
import pytest
from scipy import special

import parsem
from tests.support.simplex_meshes import grid_mesh, without_corner, write

OBLONG = {"shape": "rectangle", "bounds": [[0, 1.3], [1, 2]]}
HOLED = {
    "shape": "polygon",
    "vertices": [[-1, -1], [1, -1], [1, 1], [-1, 1]],
    "holes": [{"shape": "disk", "center": [x, 0], "radius": 0.2} for x in (-0.5, 0.5)],
}
# Each has the settings of `parsem.solve`, and the method that is expected.
CASES = {
    "disk": ({"source": "disk"}, "exact"),
    "annulus": ({"source": "annulus"}, "exact"),
    "rectangle": ({"source": OBLONG}, "exact"),
    "radial potential": ({"source": "annulus", "potential": "r^2"}, "spectral"),
    "separable potential": ({"source": OBLONG, "potential": "9 * x^2 + 20 * (y > 1.4)"}, "spectral"),
    "fixed degree": ({"source": OBLONG, "degree": 30}, "spectral"),
    "tensor": ({"source": OBLONG, "potential": "5 * x * y"}, "spectral"),
    "two mirrors": ({"source": "stadium"}, "element"),
    "diagonal mirror": ({"source": "l-shape"}, "element"),
    "holes": ({"source": HOLED}, "element"),
    "curved triangles": ({"method": "simplex"}, "simplex"),
}


@pytest.fixture
def case(request, tmp_path):
    settings, method = CASES[request.param]
    if method == "simplex":
        bent = write(tmp_path / "bent.vtu", *grid_mesh(2, 2), bend=lambda p: p + 0.1 * p[:, ::-1] ** 2)
        settings = settings | {"source": bent}
    return settings, method


def integrals(spectrum, weight=lambda block: 1):
    """Return ∮ weight f² ds for every boundary function f."""
    return np.concatenate([b.values.astype(float) ** 2 @ (b.weights * weight(b)) for b in spectrum.boundary_functions])


def rellich(spectrum):
    """Return ∮ (x·n) (∂u/∂n)² ds, which is 2λ for a Dirichlet eigenfunction without a potential."""
    return integrals(spectrum, lambda block: (block.points * block.normals).sum(axis=1))


@pytest.mark.parametrize("case", CASES, indirect=True)
def test_they_are_the_traces_of_the_eigenfunctions(case):
    settings, method = case
    shown = [1, 2, 3, 11]
    spectra = parsem.solve(**settings, sigma=[1.5, "inf"], count=12, boundary_functions=True, eigenfunctions=shown)
    robin, dirichlet = spectra.values()
    assert robin.method == method
    assert integrals(robin) == pytest.approx(robin.boundary_integrals, rel=1e-5)
    if "potential" not in settings:
        assert rellich(dirichlet) == pytest.approx(2 * dirichlet.eigenvalues, rel=1e-4)
    for spectrum in (robin, dirichlet):
        (block,) = spectrum.boundary_functions
        lengths = list(json.loads(spectrum.attributes["parts"]).values())
        assert np.bincount(block.part, block.weights) == pytest.approx(lengths, rel=1e-8)
        flux = (block.points * block.normals).sum(axis=1) @ block.weights
        assert flux == pytest.approx(2 * spectrum.attributes["volume"], rel=1e-8)
        assert block.dirichlet.all() == block.dirichlet.any() == (spectrum is dirichlet)
        far_from_corners = np.flatnonzero(block.weights > block.weights.max() / 4)[::3]
        inside = (block.points - 1e-5 * block.normals)[far_from_corners]
        for index in shown:
            expected = spectrum.eigenfunction(index)(inside) * (-1e5 if spectrum is dirichlet else 1)
            assert block.values[index - 1, far_from_corners] == pytest.approx(expected, abs=2e-3 * abs(expected).max())
        assert (spectrum.eigenfunction(1)(inside) > 0).all()


@pytest.mark.parametrize("method", ["exact", "element"])
def test_the_arc_length_of_a_circle_is_its_angle(method):
    spectrum = parsem.solve("annulus", sigma=1, count=1, boundary_functions=True, method=method)
    (block,) = spectrum.boundary_functions
    z, radii = block.points @ [1, 1j], np.linalg.norm(block.points, axis=1)
    assert (block.loop == (radii < radii.max() - 1e-9)).all()
    assert z == pytest.approx(radii * np.exp(1j * block.arc_length / radii * np.where(block.loop, -1, 1)), abs=1e-8)
    assert (np.diff(block.arc_length)[np.diff(block.loop) == 0] > 0).all() and (block.values > 0).all()


def test_high_modes_of_the_disk_are_bessel_functions():
    spectrum = parsem.solve("disk", sigma=2, indices=(20_000, 20_040), boundary_functions=True)
    (block,) = spectrum.boundary_functions
    m, k = spectrum.labels["m"][:, None], np.sqrt(spectrum.eigenvalues)[:, None]
    square = np.pi * (1 + (m == 0)) * (special.jvp(m, k) ** 2 + (1 - (m / k) ** 2) * special.jv(m, k) ** 2) / 2
    expected = (
        special.jv(m, k) / np.sqrt(square) * np.where(m < 0, np.sin(m * block.arc_length), np.cos(m * block.arc_length))
    )
    signs = np.sign((expected * block.values).sum(axis=1, keepdims=True))
    assert block.values == pytest.approx(signs * expected, abs=1e-5)


@pytest.mark.parametrize("sigma", [-40, -5, -2, 0, 1e7])
@pytest.mark.parametrize("potential", [0, "(x - 0.5)^2"])
def test_surface_states_and_stiff_walls_of_the_square(sigma, potential):
    spectrum = parsem.solve("square", sigma=sigma, potential=potential, count=40, boundary_functions=True)
    assert integrals(spectrum) == pytest.approx(spectrum.boundary_integrals, rel=1e-4)


def test_mixed_conditions_agree_between_elements_and_triangles(tmp_path):
    """The same L-shape by two methods. The moments of a trace in the arc length also test where the loop starts."""
    mesh = write(tmp_path / "l.vtu", *grid_mesh(2, 2, without_corner))
    moments = []
    for method in ("element", "simplex"):
        spectrum = parsem.solve(mesh, sigma="inf", count=3, method=method, boundary_functions=True, tolerance=1e-7)
        (block,) = spectrum.boundary_functions
        moments.append(block.values @ (block.weights * np.exp(1j * block.arc_length)))
    assert moments[0] == pytest.approx(moments[1], abs=1e-3)


def test_a_run_gains_them_later_and_keeps_them(tmp_path):
    settings = {"source": "disk", "sigma": "inf", "output": tmp_path}
    parsem.solve(**settings, count=30, eigenfunctions=[4])
    spectrum = parsem.solve(**settings, count=45, boundary_functions=True)
    assert [(block.first, block.last) for block in spectrum.boundary_functions] == [(1, 30), (31, 45)]
    assert rellich(spectrum) == pytest.approx(2 * spectrum.eigenvalues, rel=1e-6)
    parsem.solve(**settings, count=45, eigenfunctions=[5])
    files = {path: path.stat().st_ino for path in tmp_path.glob("slices/*")}
    part = parsem.solve(**settings, indices=(4, 33), boundary_functions=True, eigenfunctions=[4, 5])
    assert files == {path: path.stat().st_ino for path in tmp_path.glob("slices/*")}
    assert rellich(part) == pytest.approx(2 * part.eigenvalues, rel=1e-6)
    assert pickle.loads(pickle.dumps(part)).eigenfunction(4).eigenvalue == spectrum.eigenvalues[3]


def test_shards_store_them(tmp_path, parsem_cli):
    words = ["solve", "square", "--sigma", "inf", "--count", "90", "--boundary-functions", "-o", str(tmp_path)]
    for shard in ("0/2", "1/2"):
        assert parsem_cli(*words, "--shard", shard).returncode == 0
    assert "boundary functions 1-90" in parsem_cli("status", str(tmp_path)).stdout


@pytest.mark.mpi
def test_a_group_of_ranks_gathers_them(mpiexec):
    script = (
        "import parsem; s = parsem.solve('stadium', sigma='inf', count=8, boundary_functions=True, group_size=2)\n"
        "(b,) = s.boundary_functions\n"
        "print(abs(b.values**2 @ (b.weights * (b.points * b.normals).sum(1)) / s.eigenvalues - 2).max() < 1e-4)"
    )
    result = mpiexec(2, "-c", script)
    assert result.stdout.count("True") == 2, result.stderr


@pytest.mark.parametrize(
    "source, settings, cause", [("ball", {}, "plane domains"), ("disk", {"count": 10**7}, "memory")]
)
def test_what_cannot_be_stored_is_refused(source, settings, cause):
    with pytest.raises(parsem.InputError, match=cause):
        parsem.solve(source, sigma=math.inf, boundary_functions=True, **settings)


def test_an_empty_interval_has_none():
    assert parsem.solve("disk", interval=[100, 100.001], boundary_functions=True).boundary_functions == ()
