"""However a problem is run, it has one spectrum."""

import pytest

import parsem
from postprocess import load_run

SETTINGS = {"potential": "x^2 + y", "sigma": 1, "count": 70}
WORDS = ["solve", "disk", *(word for key, value in SETTINGS.items() for word in (f"--{key}", value))]


@pytest.fixture(scope="module")
def embedded():
    return parsem.solve("disk", engine="embedded", symmetry=False, **SETTINGS).eigenvalues


@pytest.mark.mpi
@pytest.mark.parametrize(
    "ranks, flags",
    [
        (1, "--engine slepc"),
        (2, "--engine embedded --matrix assembled"),
        (3, "--engine slepc"),
        (2, "--engine slepc --group-size 2 --matrix condensed"),
        (2, "--engine slepc --group-size 2 --matrix assembled"),
    ],
)
def test_ranks_groups_forms_and_engines_agree(parsem_cli, tmp_path, embedded, ranks, flags):
    result = parsem_cli(*WORDS, *flags.split(), "-o", tmp_path, ranks=ranks)
    assert result.returncode == 0, result.stderr
    assert f"engine {flags.split()[1]}" in result.stderr
    assert load_run(tmp_path).spectrum(1.0).eigenvalues == pytest.approx(embedded, rel=1e-8)


@pytest.mark.mpi
def test_petsc_options_reach_a_group(parsem_cli, tmp_path):
    words = ["solve", "l-shape", "--count", "10", "--engine", "slepc", "--group-size", "2"]
    result = parsem_cli(*words, "-o", tmp_path, "--", "-eps_monitor", "-log_view", ranks=2)
    assert result.returncode == 0, result.stderr
    assert "EPS nconv=" in result.stdout and result.stdout.count("PETSc Performance Summary") == 1
