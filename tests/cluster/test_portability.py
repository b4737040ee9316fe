"""parsem on systems that differ from the one that tests it: without Unix, and with a second petsc4py."""

import math
import os

import pytest

from tests.support.processes import ENVIRONMENT

# The libraries are imported first, as their own Windows builds would be. Then all that Windows lacks is taken away.
WITHOUT_UNIX = """
import os, signal, socket, stat, subprocess, sys
import h5py, matplotlib.pyplot, meshio, scipy.linalg, scipy.sparse.linalg, threadpoolctl, tqdm
threadpoolctl.threadpool_info()

unix_modules = "fcntl grp pty pwd readline resource syslog termios tty dolfinx_solver mpi4py petsc4py slepc4py"
sys.modules.update(dict.fromkeys(unix_modules.split()))
windows_signals = {"SIGABRT", "SIGFPE", "SIGILL", "SIGINT", "SIGSEGV", "SIGTERM", "SIG_DFL", "SIG_IGN"}
for name in dir(signal):
    if (name.startswith("SIG") and name not in windows_signals) or name in ("alarm", "pthread_sigmask", "setitimer"):
        delattr(signal, name)
unix_functions = '''chown fchmod fdatasync fork geteuid getgid getloadavg getpgid getuid killpg mkfifo nice
    posix_fadvise posix_fallocate pread pwrite sched_getaffinity set_blocking setsid statvfs sync sysconf uname
    O_CLOEXEC O_DIRECTORY O_NOFOLLOW O_NONBLOCK'''
for name in unix_functions.split():
    if hasattr(os, name):
        delattr(os, name)

def open_no_folder(path, *arguments, open=os.open, **settings):
    if os.path.isdir(path):
        raise PermissionError(13, "Permission denied")
    return open(path, *arguments, **settings)
os.open = open_no_folder
import shutil
shutil._use_fd_functions = False
shutil._rmtree_impl = shutil._rmtree_unsafe

import importlib, pkgutil, parsem, postprocess
for package in (parsem, postprocess):
    for module in pkgutil.walk_packages(package.__path__, package.__name__ + "."):
        if not module.name.endswith(("__main__", "_worker")):
            importlib.import_module(module.name)

from parsem.cli.main import main
from postprocess.cli import main as post
os.chdir(sys.argv[1])
problem = ["l-shape", "--count", "12", "--sigma", "0", "1", "--tolerance", "1e-4"]
codes = [main(["plan", *problem]), main(["solve", *problem, "-o", "run"]), main(["solve", *problem, "-o", "run"])]
codes += [main(["status", "run"]), main(["solve", "disk", "-o", "disk"]), main(["doctor"])]
codes += [post(["merge", "run"]), post(["gaps", "run", "--sigma", "1"])]
assert not any(codes), codes
print(parsem.solve("square", sigma="dirichlet", count=1).eigenvalues[0])
"""


def test_the_embedded_engine_and_the_postprocessing_need_nothing_of_unix(mpiexec, tmp_path):
    done = mpiexec(0, "-c", WITHOUT_UNIX, tmp_path, timeout=240)
    assert done.returncode == 0, done.stderr
    assert float(done.stdout.split()[-1]) == pytest.approx(2 * math.pi**2, rel=1e-12)
    assert (tmp_path / "run" / "spectrum.h5").exists()


@pytest.fixture
def foreign_petsc4py(tmp_path):
    """An environment in which a site's module has put a petsc4py for another Python ahead of ours."""
    (tmp_path / "site" / "petsc4py" / "lib").mkdir(parents=True)
    (tmp_path / "site" / "petsc4py" / "__init__.py").write_text('__version__ = "3.20.0"')
    (tmp_path / "site" / "petsc4py" / "lib" / "__init__.py").write_text(
        'def ImportPETSc(arch=None):\n    raise ImportError("libpetsc.so.3.20: cannot open shared object file")'
    )
    return {"PYTHONPATH": os.pathsep.join(filter(None, [str(tmp_path / "site"), ENVIRONMENT.get("PYTHONPATH")]))}


@pytest.mark.parametrize("ranks", [0, pytest.param(2, marks=pytest.mark.mpi)])
def test_the_embedded_engine_ignores_another_petsc4py(parsem_cli, foreign_petsc4py, tmp_path, ranks):
    words = ("l-shape", "--count", "3", "--tolerance", "1e-3", "--engine", "embedded", "-o", tmp_path / "run")
    done = parsem_cli("solve", *words, ranks=ranks, env=foreign_petsc4py)
    assert done.returncode == 0, done.stderr


def test_the_doctor_names_another_petsc4py_and_goes_on(parsem_cli, foreign_petsc4py):
    pytest.importorskip("slepc4py")
    done = parsem_cli("doctor", env=foreign_petsc4py)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "SLEPc does not import" in done.stdout and "by the embedded engine" in done.stdout
