"""Options that would make MUMPS's inertia inexact are refused, from whichever source PETSc takes them."""

import pytest

import parsem
from parsem.slicing.engines.petsc import import_problem

pytestmark = pytest.mark.skipif(import_problem() is not None, reason="needs SLEPc")

SOLVE = """
import parsem
try:
    print(f"{parsem.solve('square', method='element', sigma='inf', count=1, engine='slepc').eigenvalues[0]:.6f}")
except parsem.InputError as error:
    print(error)
"""
LOWEST = "19.739209"  # 2π²


@pytest.mark.parametrize(
    "words", ["-mat_mumps_icntl_35 2", "-MAT_MUMPS_CNTL_4 1e-3", "-st_mat_mumps_icntl_13 0", "-mat_mumps_icntl_24"]
)
def test_given_options_are_refused_before_petsc_keeps_them(words):
    with pytest.raises(parsem.InputError, match=f"{words.split()[0]} can make MUMPS count"):
        parsem.solve("l-shape", count=1, petsc_options=words)


@pytest.mark.parametrize(
    ("environment", "petscrc", "printed"),
    [
        ("-prefix_push MAT_Mumps_ -ICNTL_35 2 -prefix_pop", "", "-mat_mumps_icntl_35 is in force"),
        (None, "-mat_mumps_cntl_4 1e-3\n", "-mat_mumps_cntl_4 is in force"),
        ("-mat_mumps_icntl_13 1 -other_mat_mumps_icntl_35 2", "-mat_mumps_icntl_35 0\n", LOWEST),
    ],
    ids=["environment", "petscrc", "harmless"],
)
def test_the_options_in_force_are_checked(mpiexec, tmp_path, environment, petscrc, printed):
    (tmp_path / ".petscrc").write_text(petscrc)
    result = mpiexec(0, "-c", SOLVE, env={"PETSC_OPTIONS": environment, "HOME": str(tmp_path)})
    assert printed in result.stdout, result.stderr


@pytest.mark.mpi
def test_a_group_reports_the_option_once_as_bad_input(parsem_cli, tmp_path):
    words = "solve", "l-shape", "--count", 2, "--group-size", 2, "-o", tmp_path
    result = parsem_cli(*words, ranks=2, env={"PETSC_OPTIONS": "-mat_mumps_icntl_13 0"})
    assert result.returncode == 2 and result.stderr.count("-mat_mumps_icntl_13 is in force") == 1, result.stderr
    assert not list(tmp_path.glob("slices/*.h5"))
