"""A σ or a measure that is typed as an expression means to `parsem-post` exactly what it means to `parsem`."""

import itertools
import math
import random

import pytest

import parsem
import postprocess
from parsem.problem.equation import read_sigmas
from parsem.problem.functions import CONSTANTS, FUNCTIONS
from postprocess import constant_expression
from postprocess.sigma_ranges import read_sigma_range

ARGUMENTS = ["0", "0.3", "-0.7", "2.5", "(0/0)"]
SPELLINGS = [
    *("pi/5", "PI / 5", "π/5", "2π", "2×3", "6÷4", "−1", "–1", "2·3", "2⋅3", "2²", "10⁻³", "2^3^2", "-2^2", "2**-1"),
    *("1d-3", "1D3", "1e", "1_000", "007", ".5", "5.", "1e999", "1/1e308/1e308", "-0", "--1", "+1", "7 % 4", "-7 % 4"),
    *("1 < 2 ≤ 2", "1 ≠ 2", "1 ≥ 2", "1 && 0", "1 & 2", "0 || 3", "0 | 0", "not 2", "1 if 0 else 2", "1/(1/0)"),
    *("inf", "+inf", " Infinity ", "∞", "Dirichlet", "neumann", "-inf", "2*inf", "nan", "1/0", "sqrt(-1)", "dirichlt"),
    *(
        "",
        "x",
        "sin",
        "sin + 1",
        "sin()",
        "sin(sin)",
        "pi()",
        "1,5",
        "(1",
        "1)",
        "()",
        "2 3",
        "2(3)",
        "0x10",
        "1j",
        "True",
    ),
    *("1 // 2", "1 << 2", "1 in 2", "1 is 1", "sin(*1)", "round(x=1)", "math.pi", "[1]", "'1'", "1 # 2", "sin(1,)"),
    "+".join(["0.1"] * 900),
]


def outcome(read, text):
    try:
        return repr(read(text))
    except (parsem.InputError, postprocess.InputError):
        return "refused"


def assert_same(texts):
    """Return how many of the texts are valid."""
    ours = {text: outcome(constant_expression.read_sigma, text) for text in texts}
    assert ours == {text: outcome(lambda text: read_sigmas(text)[0], text) for text in texts}
    return sum(value != "refused" for value in ours.values())


def test_both_know_the_same_names():
    assert set(constant_expression.FUNCTIONS) == set(FUNCTIONS) and constant_expression.CONSTANTS == CONSTANTS


@pytest.mark.parametrize("name", FUNCTIONS)
def test_every_function_gives_the_same_bits(name):
    lists = [arguments for count in (1, 2) for arguments in itertools.product(ARGUMENTS, repeat=count)]
    lists += random.Random(0).sample(list(itertools.product(ARGUMENTS, repeat=3)), 20) + [("1", "2", "3", "4")]
    assert assert_same([f"{name}({', '.join(arguments)})" for arguments in lists]) > 0


def test_every_spelling_is_read_or_refused_alike():
    assert assert_same(SPELLINGS) > 30


def test_random_expressions_give_the_same_bits():
    choice = random.Random(1).choice

    def expression(depth):
        if not depth:
            return choice([*ARGUMENTS, "pi", "e", "3"])
        left, right = expression(depth - 1), expression(choice(range(depth)))
        symbol = choice(["+", "-", "*", "/", "^", "%", "<", "<=", ">", ">=", "==", "!=", "and", "or", "if 1 else"])
        return choice([f"{left} {symbol} {right}", f"({left} {symbol} {right})", f"-{left}", f"(not {left})"])

    assert assert_same([expression(3) for _ in range(600)]) > 200


@pytest.mark.parametrize("text", ["atan(1)", "-atan(1)", "-π/4", "-hypot(3, 4)", "-e", "-Pi/5", "-.5"])
def test_an_expression_names_a_run_s_sigma(folder, post, text):
    (sigma,) = read_sigmas(text)
    for value in (sigma, math.inf):
        folder.request(value, 5, 4)
    assert post("eigenvalues", folder, "--sigma", text).code == 0
    assert postprocess.load_run(folder.path).spectrum(text).sigma == sigma


@pytest.mark.parametrize(
    "text", ["-0.3:0.1:0.1", "1:4", "2:0:-0.5", "0:pi:pi/4", "linspace(-1, 2, 10)", "np.geomspace(0.01, 100, 5)"]
)
def test_a_range_has_the_solvers_values(text):
    assert sorted(read_sigma_range(text)) == pytest.approx(sorted(read_sigmas(text)), rel=1e-13, abs=0)


@pytest.mark.parametrize(
    "text", ["0:0.1:2", "1:1:5", "0:1:0", "0:1:1e-9", "0:1:2:3", "geomspace(0, 1, 3)", "linspace(0, 1)"]
)
def test_a_doubtful_range_is_refused(text):
    with pytest.raises(postprocess.InputError, match="FIRST:LAST:STEP"):
        read_sigma_range(text)
