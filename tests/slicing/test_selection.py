"""The choice of an engine when another petsc4py is ahead on the path."""

import os

import pytest

SOLVE = """
import parsem
for engine in ("embedded", "auto", "slepc"):
    try:
        spectrum = parsem.solve("square", method="element", sigma="inf", count=1, engine=engine)
        print(spectrum.engine, f"{spectrum.eigenvalues[0]:.6f}")
    except parsem.InputError as error:
        print(error)
"""


@pytest.mark.parametrize("source", ["", "raise ValueError('numpy.dtype size changed')"], ids=["empty", "incompatible"])
def test_a_foreign_petsc4py_leaves_the_embedded_engine_working(mpiexec, tmp_path, source):
    (tmp_path / "petsc4py").mkdir()
    (tmp_path / "petsc4py" / "__init__.py").write_text(source)
    path = os.pathsep.join([str(tmp_path), *filter(None, [os.environ.get("PYTHONPATH")])])
    result = mpiexec(0, "-c", SOLVE, env={"PYTHONPATH": path})
    assert result.stdout.splitlines()[:2] == ["embedded 19.739209"] * 2, result.stderr
    assert "engine='slepc':" in result.stdout, result.stderr
