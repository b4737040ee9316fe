"""`make setup` on staged systems. Nothing is installed: the Python that it finds is a stand-in."""

import os
import subprocess
from pathlib import Path

import pytest

from jobs.setup.lower_bounds import lowest_versions

ROOT = Path(__file__).parents[2]
# It is new enough, makes a "virtual environment" of itself, and has a pip that talks much and fails.
PYTHON = """#!/bin/bash
case "$*" in
*_base_executable*) echo "$0" ;;
--version) echo Python 3.12.0 ;;
"-m venv "*) mkdir -p "${!#}/bin" && cp "$0" "${!#}/bin/python" ;;
"-m pip "*) seq -f "Collecting package-%g" 200 && echo "ERROR: No space left on device" >&2 && exit 1 ;;
esac
"""


@pytest.fixture
def set_up(tmp_path):
    """set_up(route, glibc, **variables) runs the script on an x86-64 Linux with that C library."""

    def run(route, glibc="glibc 2.36", **variables):
        programs = {"python3": PYTHON, "uname": "#!/bin/sh\necho Linux x86_64", "getconf": f"#!/bin/sh\necho {glibc}"}
        (tmp_path / "bin").mkdir()
        for name, text in (programs | {"mpicc": "#!/bin/sh"}).items():
            (tmp_path / "bin" / name).write_text(text)
            (tmp_path / "bin" / name).chmod(0o755)
        environment = {"PATH": f"{tmp_path / 'bin'}:{os.environ['PATH']}", "HOME": str(tmp_path), **variables}
        command = ["bash", ROOT / "jobs/setup/setup.sh", tmp_path / "venv", route]
        return subprocess.run(command, env=environment, capture_output=True, text=True, timeout=240)

    return run


@pytest.mark.parametrize("glibc", ["glibc 2.28", "glibc 2.9", ""])
def test_an_old_c_library_is_named_with_the_other_routes(set_up, tmp_path, glibc):
    done = set_up("wheel", glibc)
    assert done.returncode == 69 and not (tmp_path / "venv").exists()
    assert all(words in done.stderr for words in ("needs glibc 2.34", glibc, "modules", "conda", "pip install ."))


def test_pips_output_goes_to_a_log_that_the_error_names(set_up, tmp_path):
    done = set_up("wheel", "glibc 2.34")
    log = tmp_path / "venv" / "setup.log"
    assert done.returncode == 1 and str(log) in done.stderr and "No space left" in done.stderr
    assert len((done.stdout + done.stderr).splitlines()) < 15
    assert log.read_text().count("Collecting") == 200


@pytest.mark.parametrize(
    ("configuration", "code", "expected"),
    [
        ("#define PETSC_HAVE_MUMPS 1", 1, "cython>=3,<3.1"),
        ("#define PETSC_HAVE_MUMPS 1\n#define PETSC_USE_COMPLEX 1", 69, "is complex, or lacks MUMPS"),
        ("", 69, "is complex, or lacks MUMPS"),
    ],
)
def test_a_sites_petsc_is_checked_before_anything_is_compiled(set_up, tmp_path, configuration, code, expected):
    (tmp_path / "include").mkdir()
    (tmp_path / "include" / "petscconf.h").write_text(configuration)
    for name in ("PETSC", "SLEPC"):
        header = f"#define {name}_VERSION_MAJOR 3\n#define {name}_VERSION_MINOR 22\n#define {name}_VERSION_SUBMINOR 4\n"
        (tmp_path / "include" / f"{name.lower()}version.h").write_text(header)
    done = set_up("source", PETSC_DIR=str(tmp_path), SLEPC_DIR=str(tmp_path))
    log = tmp_path / "venv" / "setup.log"
    assert done.returncode == code and expected in (log.read_text() if log.exists() else done.stderr)


def test_condas_lower_bounds_are_those_that_ci_tests():
    listed = (ROOT / "environment.yml").read_text().replace("-base", "").replace("python-", "").split()
    libraries = [
        pin for pin in lowest_versions(ROOT / "pyproject.toml") if not pin.startswith(("pytest", "setuptools"))
    ]
    assert libraries and {pin.replace("==", ">=") for pin in libraries} <= set(listed)
