"""`parsem solve` prints a few eigenvalues, with no more digits than are known."""

import numpy as np
import pytest

import parsem
from parsem.cli.eigenvalue_table import eigenvalue_table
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


@pytest.mark.parametrize(
    ("values", "errors", "floor", "texts"),
    [
        ([1e-13, 1.23456789012, 12.3456789012], [1e-10, 5e-9, 1e-13], 0.1, ["0", "1.23456789", "12.3456789"]),
        ([47413.2, 47414.9], [1e-5, 1e-4], 1, ["4.7413e+04*", "4.741e+04*"]),
        ([-2.5, 9.99999999999, 47413.2], [2e-9, 2e-9, 1e-5], 1, ["-2.5000000", "10.0000000", "47413*"]),
        ([3e-7, 9.7e-7], [2e-9, np.inf], 1e-7, ["3.00000000e-07", "1e-06*"]),
    ],
)
def test_a_column_has_one_notation_and_its_good_values_one_number_of_digits(values, errors, floor, texts):
    arrays = np.arange(1, len(values) + 1), np.array(values), np.array(errors), np.zeros(len(values))
    lines = eigenvalue_table([parsem.Spectrum(1.0, *arrays, {}, 1e-8, "exact", "none")], floor).splitlines()
    assert [line.split()[1] for line in lines[1:]] == texts


def test_a_sweep_that_misses_the_tolerance_gets_a_short_message(capfd, tmp_path):
    assert main(["solve", "interval", "--sigma", "1:9", "--count", "6", "--degree", "12", "-o", str(tmp_path)]) == 1
    said = capfd.readouterr().err
    assert said.count("miss the tolerance") == 3 and "eigenvalues for sigma = 4, 5, 6, 7, 8, 9, with errors" in said


def test_many_are_not_printed(capsys, tmp_path):
    assert not table(capsys, tmp_path, "disk", "--count", "26")
