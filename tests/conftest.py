"""Fixtures that start processes, with or without mpiexec. Mark a test that needs MPI with `mpi`."""

import importlib.util
import os

import pytest

from tests.support.processes import Started, launcher

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def pytest_collection_modifyitems(items):
    if launcher() is None or importlib.util.find_spec("mpi4py") is None:
        for item in items:
            if item.get_closest_marker("mpi"):
                item.add_marker(pytest.mark.skip(reason="needs mpi4py and mpiexec"))


@pytest.fixture
def start():
    """start(ranks, *python_arguments, env=None) -> Started. What still runs after the test is killed."""
    started = []

    def start(*arguments, **settings):
        started.append(Started(*arguments, **settings))
        return started[-1]

    yield start
    for process in started:
        if process.poll() is None:
            process.kill_all()


@pytest.fixture(scope="session")
def mpiexec():
    """mpiexec(ranks, *python_arguments, timeout=60, env=None) -> CompletedProcess."""
    return lambda *arguments, timeout=60, **settings: Started(*arguments, **settings).result(timeout)


@pytest.fixture(scope="session")
def parsem_cli(mpiexec):
    """parsem_cli(*words, ranks=0) -> CompletedProcess."""
    return lambda *words, ranks=0, **settings: mpiexec(ranks, "-m", "parsem", *words, **settings)
