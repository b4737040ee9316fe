import numpy as np
import pytest

from parsem.cli.cluster import installation
from parsem.cli.main import main
from parsem.parallel.team import Team
from parsem.slicing.engines.selection import choose_engine

WITHOUT_MPI = """
import sys
sys.modules.update(dict.fromkeys(["dolfinx_solver", "mpi4py", "petsc4py", "slepc4py", "gmsh"]))
from parsem.cli.main import main
sys.exit(main(["doctor"]))
"""


@pytest.mark.mpi
def test_one_report_for_all_ranks(parsem_cli):
    pytest.importorskip("slepc4py")
    done = parsem_cli("doctor", ranks=2)
    assert done.returncode == 0, done.stderr
    for finding in ("with MUMPS", "scalar type real", "\nlauncher", "numpy", "on 2 ranks in groups of 2"):
        assert done.stdout.count(finding) == 1


def test_a_plain_installation_is_in_order(mpiexec):
    done = mpiexec(0, "-c", WITHOUT_MPI)
    assert done.returncode == 0, done.stderr
    assert "by the embedded engine" in done.stdout and "mpi4py does not import" in done.stdout


def test_wrong_eigenvalues_fail_the_check(monkeypatch, capfd):
    class Wrong:
        eigenvalues = np.arange(1.0, 31)

    monkeypatch.setattr("parsem.api.solve", lambda *_, **__: Wrong)
    assert main(["doctor"]) == 1
    assert "FAILED: the square's eigenvalues are wrong" in capfd.readouterr().out


@pytest.mark.parametrize(("vendor", "fits"), [("MPICH 4.2", "hydra"), ("Open MPI 5.0", "open")])
def test_a_launcher_of_another_mpi_is_named(monkeypatch, vendor, fits):
    monkeypatch.setattr(installation, "_mpi_vendor", lambda: vendor)
    lines = installation.launcher({"hydra": "HYDRA build details", "open": "mpiexec (OpenRTE) 4.1.4"}).splitlines()
    assert [line.split()[0] for line in lines if "another MPI" not in line] == [fits]


@pytest.mark.parametrize(("glibc", "is_named"), [("2.28", True), ("2.9", True), ("2.34", False)])
def test_a_c_library_too_old_for_the_wheel_is_named(monkeypatch, glibc, is_named):
    monkeypatch.setattr("platform.libc_ver", lambda: ("glibc", glibc))
    monkeypatch.setattr(installation, "choose_engine", lambda: choose_engine("embedded"))
    assert ("needs glibc 2.34" in installation.petsc(Team())) == is_named
