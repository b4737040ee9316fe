"""The manual's examples run as written, page by page."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from parsem.geometry.shapes.catalogue import build_domain
from parsem.problem.reading import load_problem
from tests.support.processes import ENVIRONMENT, launcher

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These install software, need SLURM or take minutes. .ci/run has the set-up, the demo and the SLURM scripts.
NOT_RUN = {"README.md", "install.md", "cluster.md", "performance.md"}
TRIANGLE = (
    "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n3\n1 0 0 0\n2 1 0 0\n3 0 1 0\n$EndNodes\n"
    "$Elements\n1\n1 2 2 1 1 1 2 3\n$EndElements\n"
)


def examples(page):
    """Each block's language, its text, and the file that the sentence before it says to save it as."""
    pattern = r"(?:Save this as `([^`]+)`[^`]*?)?^```(\w*)\n(.*?)^```$"
    blocks = re.findall(pattern, page.read_text(encoding="utf-8"), re.S | re.M)
    return [(language, text, name) for name, language, text in blocks if language in ("sh", "python", "toml", "text")]


def check_shown(shown, printed):
    """Each line that the page shows was printed, but for the last digits and for the sizes of errors."""
    number = r"-?\d+(?:\.\d+)?(?:e[-+]\d+)?"
    lines = [(re.sub(number, "#", line).split(), re.findall(number, line)) for line in printed.splitlines()]
    for line in shown.splitlines():
        words, values = re.sub(number, "#", line).split(), list(map(float, re.findall(number, line)))
        matches = (
            list(map(float, found)) == pytest.approx(values, 1e-8, 1e-5) for same, found in lines if same == words
        )
        assert line == "..." or any(matches), f"{line}\nis not in\n{printed}"


@pytest.mark.parametrize("page", [p for p in PAGES if p.name not in NOT_RUN and examples(p)], ids=lambda p: p.name)
def test_examples_run(page, tmp_path):
    environment = ENVIRONMENT | {"PATH": f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"}
    (tmp_path / "part.msh").write_text(TRIANGLE)
    printed = ""
    for language, text, name in examples(page):
        if language == "text":
            check_shown(text if page.name == "tutorial.md" else "", printed)
            continue
        if language == "toml":
            path = tmp_path / (name or "example.toml")
            path.write_text(text, encoding="utf-8")
            problem = load_problem(path)
            assert set(problem.boundary) <= set(build_domain(problem.domain, problem.folder).parts)
            continue
        text = text if launcher() else text.replace("mpiexec -n 2 ", "")
        command = ["bash", "-ec", text] if language == "sh" else [sys.executable, "-c", text]
        result = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=240)
        assert result.returncode == 0, f"{text}\n{result.stderr}"
        printed = result.stdout
