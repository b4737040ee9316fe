"""Print, one per line, the oldest version of each requirement that pyproject.toml allows, such as "numpy==1.24"."""

import re
import sys
import tomllib
from pathlib import Path


def lowest_versions(pyproject: Path) -> list[str]:
    """Pin what builds, runs and tests parsem without MPI. Debian 12's packages are the oldest PETSc and mpi4py."""
    settings = tomllib.loads(pyproject.read_text(encoding="utf-8"))
    extras = settings["project"]["optional-dependencies"]
    test_tools = [requirement for requirement in extras["dev"] if requirement.startswith("pytest")]
    requirements = settings["build-system"]["requires"] + settings["project"]["dependencies"]
    pins = []
    for requirement in requirements + extras["gmsh"] + test_tools:
        match = re.fullmatch(r"([\w.-]+)>=([\d.]+)(,<[\d.]+)?", requirement)
        if match is None:
            sys.exit(f"{requirement} in {pyproject} has no lower bound. Write it as name>=version.")
        pins.append(f"{match[1]}=={match[2]}")
    return pins


if __name__ == "__main__":
    print(*lowest_versions(Path(__file__).parents[2] / "pyproject.toml"), sep="\n")
