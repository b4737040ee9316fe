import contextlib
import json
import os
import pty

import pytest

from parsem.cli.arguments import parse, problem_from, solve_words
from parsem.cli.main import main


def test_values_may_start_with_a_minus_sign():
    arguments = parse(
        [
            "solve",
            "disk",
            "--sigma",
            "-1",
            "0",
            "inf",
            "-1e-3",
            "-pi",
            "--potential",
            "-x^2",
            "-o",
            "run",
            "-q",
            "--",
            "-eps_monitor",
        ]
    )
    problem = problem_from(arguments)
    assert problem.sigmas == pytest.approx((-1, 0, float("inf"), -1e-3, -3.141592653589793))
    assert problem.potential.text == "-x^2" and arguments.output == "run" and arguments.quiet
    assert arguments.petsc_options == ("-eps_monitor",)
    assert problem_from(parse(["solve", *solve_words(arguments)])) == problem


def test_help_imports_nothing_heavy(mpiexec):
    result = mpiexec(0, "-X", "importtime", "-m", "parsem", "solve", "--help")
    assert result.returncode == 0 and "--group-size" in result.stdout
    assert "numpy" not in result.stderr and "mpi4py" not in result.stderr


@pytest.mark.mpi
@pytest.mark.parametrize(
    "words, code, text",
    [("--help", 0, "usage:"), ("disk --cuont 5", 2, "--count?"), ("disk --potential 1/x", 2, "not integrable")],
)
def test_one_message_for_all_ranks(parsem_cli, tmp_path, words, code, text):
    result = parsem_cli("solve", *words.split(), ranks=2, cwd=tmp_path)
    assert result.returncode == code and (result.stdout + result.stderr).count(text) == 1
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "words, cause",
    [
        ("", "PROBLEM"),
        ("mushrom", "mushroom"),
        ("disk --count 0", "count"),
        ("disk --count -5", "count"),
        ("disk --shard 2/2", "--shard"),
        ("disk --group-size 2", "does not divide"),
        ("disk --group-size 0", "--group-size"),
        ("disk --engine arpack", "slepc"),
        ("disk --potential z", "uses z"),
        ("square --potential 1/x", "x = 0"),
        ("square --potential sqrt(x-0.001)", "undefined"),
        ("square --potential 1/(x+y-0.3137)", "not integrable"),
        ("square --potential -1/hypot(x-0.3137,y)^2", "x = 0.3137, y = 0"),
        ("interval --potential tan(2*x)", "0.785398"),
        ("l-shape --potential x^2-1/hypot(x+0.3,y-0.21)^3", "x = -0.3, y = 0.21"),
        ("ball --potential -1/r^2", "x = 0, y = 0, z = 0"),
        ("square --boundary left=1/(y-0.3137)", "boundary.left"),
        ("annulus --boundary iner=0", "inner, outer"),
        ("square --breakpoints 0.5", "interval"),
        ("interval --breakpoints 3", "outside"),
        ("interval --degree 10 --count 50", "only 11"),
        ("disk --interval 0 10 --eigenfunctions 50", "outside the indices"),
        ("disk --interval 0 1e30", "limit"),
        ("l-shape --method exact", "Methods that fit: element"),
        ("disk --method exact --potential r", "Methods that fit: spectral, element"),
        ("disk --method exact --degree 20", "no degree"),
        ("interval --method element", "Methods that fit: exact, spectral"),
        ("interval --matrix assembled", "no method fits"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(tmp_path, capfd, words, cause):
    assert main(["solve", *words.split(), "-o", str(tmp_path / "run")]) == 2
    (line,) = capfd.readouterr().err.splitlines()
    assert cause in line and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    "words, method",
    [
        ("disk", "exact"),
        ("disk --degree 40", "spectral"),
        ("annulus --potential 1/r", "spectral"),
        ("square --potential sqrt(x)", "spectral"),
        ("interval --potential 1/(x+1.0001)", "spectral"),
        ("interval --potential where(x>0.3,1e4,x)+1/(1e-8+x^2)", "spectral"),
        ("disk --potential x", "element"),
        ("disk --matrix assembled", "element"),
        ("disk --partition paper --degree 10", "element"),
    ],
)
def test_auto_takes_the_fastest_method_that_fits(capsys, words, method):
    assert main(["plan", *words.split(), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["method"] == method


@pytest.mark.parametrize("shape", ["l-shape", "interval", "cylinder"])
def test_a_plan_draws_and_writes_nothing_else(tmp_path, monkeypatch, capsys, shape):
    monkeypatch.chdir(tmp_path)
    assert main(["plan", shape, "--count", "500", "--plot", "mesh.svg"]) == 0
    printed = capsys.readouterr().out
    assert all(word in printed for word in ("unknowns", "slices", "memory", "time"))
    assert [path.name for path in tmp_path.iterdir()] == ["mesh.svg"]
    assert printed.splitlines()[0].split()[-1] in (tmp_path / "mesh.svg").read_text()  # the last part's name


def test_a_plot_may_go_to_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert main(["plan", "interval", "--plot=~/mesh.svg"]) == 0
    assert [path.name for path in tmp_path.iterdir()] == ["mesh.svg"]


def test_a_terminal_gets_a_bar_with_the_time_left(parsem_cli, tmp_path):
    screen, terminal = pty.openpty()
    assert parsem_cli("solve", "square", "--count", 2000, "-o", tmp_path, stderr=terminal).returncode == 0
    os.close(terminal)
    shown = b""
    with contextlib.suppress(OSError):
        while more := os.read(screen, 4096):
            shown += more
    os.close(screen)
    assert b"% |" in shown and b" left" in shown and b"solved" not in shown


def test_a_plan_counts_the_papers_unknowns(capsys):
    assert main(["plan", "l-shape", "--partition", "paper", "--degree", "128", "--count", "5000", "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["unknowns"] == 49_665
