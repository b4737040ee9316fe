"""`parsem solve` prints a few eigenvalues, with no more digits than are known."""

import numpy as np
import pytest

from parsem.cli.main import main


def table(capsys, folder, *words):
    main(["solve", *words, "-q", "-o", str(folder)])
    return [line.split() for line in capsys.readouterr().out.partition("\n\n")[2].splitlines()[1:]]


def test_there_is_a_column_for_each_sigma_also_when_resuming(capsys, tmp_path):
    for _ in range(2):
        rows = np.array(table(capsys, tmp_path, "square", "--sigma", "0", "inf", "--count", "3"), float)
        assert rows == pytest.approx(
            np.column_stack([[1, 2, 3], np.pi**2 * np.array([[0, 2], [1, 5], [1, 5]])]), rel=1e-11
        )


def test_a_sweep_has_a_row_for_each_sigma(capsys, tmp_path):
    rows = table(capsys, tmp_path, "interval", "--sigma", "-1:1:0.2", "--count", "2")
    assert [row[0] for row in rows[4:7]] == ["-0.2", "0", "0.2"] and float(rows[5][2]) == pytest.approx(np.pi**2 / 4)


def test_a_marked_value_has_a_star_and_only_its_right_digits(capsys, tmp_path):
    rows = table(capsys, tmp_path, "interval", "--sigma", "inf", "--count", "6", "--degree", "12")
    assert not rows[0][1].endswith("*") and rows[-1][1].endswith("*")
    for index, text in rows:
        digits = text.rstrip("*")
        assert abs(float(digits) - (np.pi * int(index) / 2) ** 2) <= 1.5 * 10.0 ** -len(digits.partition(".")[2])


def test_many_are_not_printed(capsys, tmp_path):
    assert not table(capsys, tmp_path, "disk", "--count", "26")
