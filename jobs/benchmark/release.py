"""The last release's sources, taken from this repository's history, so that it can be timed beside the current code."""

import compileall
import io
import subprocess
import tarfile
from pathlib import Path

RELEASE = "d2f2f45"
REPOSITORY = Path(__file__).resolve().parents[2]


def release_sources(scratch: Path) -> Path:
    """Return a folder with the release's packages, compiled. They run with the libraries of the current environment."""
    folder = scratch.resolve() / f"release-{RELEASE}"
    if not (folder / "parsem").is_dir():
        archive = subprocess.run(
            ["git", "archive", RELEASE, "parsem", "postprocess"], cwd=REPOSITORY, capture_output=True
        )
        if archive.returncode:
            raise SystemExit(f"the release {RELEASE} is not in this clone's history: {archive.stderr.decode().strip()}")
        with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as packed:
            packed.extractall(folder, filter="data")
        compileall.compile_dir(folder, quiet=1)
    return folder
