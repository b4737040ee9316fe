import json
import math
import sys

import pytest

from jobs.paper import __main__ as paper
from jobs.paper import second_term
from jobs.paper.solving import PROBLEMS
from jobs.paper.third_term import second_order_weight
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


def test_the_third_term_explains_what_the_second_leaves(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["second_term", "--only", "square", "--ranks", "1", "-o", str(tmp_path)])
    assert second_term.main() == 0
    row = capsys.readouterr().out.strip().splitlines()[-1].split("|")[1:-1]
    off_by, _, smoothed, _ = (float(cell.strip(" %")) for cell in row[-4:])
    assert row[1].strip() == "3" and abs(smoothed) < 0.1 < 0.5 < abs(off_by)


def test_the_second_order_weight_of_a_right_angle_is_that_of_the_product_of_two_half_lines():
    assert second_order_weight(math.pi / 2) == pytest.approx(1 / 2 + 2 / math.pi, abs=1e-4)
