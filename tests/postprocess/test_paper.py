import json
import sys

import pytest

from jobs.paper import __main__ as paper
from jobs.paper.solving import PROBLEMS
from parsem.problem.reading import load_problem


@pytest.mark.parametrize("path", sorted(PROBLEMS.glob("*.toml")), ids=lambda path: path.stem)
def test_every_problem_file_is_valid_and_a_gap_run_has_its_neumann_spectrum(path):
    assert 0 in load_problem(path).sigmas or path.stem.startswith(("accuracy", "partition"))


def test_one_figure_from_the_problem_file_to_the_table(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["paper", "--quick", "--only", "9", "--ranks", "1", "-o", str(tmp_path)])
    assert paper.main() == 0
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in capsys.readouterr().out.splitlines()]
    row = next(row for row in rows if row[:4] == ["interval", "x^2/2", "1", "100"])
    # On (-1, 1) the sum of g_n - 2σ over all n is -σ - σ², whatever V is.
    assert float(row[4]) == pytest.approx(2 - 2 / 100, abs=1e-4)
    assert (tmp_path / "figures" / "paper-09.png").is_file()
    first_time = (tmp_path / "seconds.json").read_text()
    assert paper.main() == 0
    assert (tmp_path / "seconds.json").read_text() == first_time and json.loads(first_time)["interval-harmonic"] > 0
