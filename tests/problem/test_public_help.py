"""`help()` is enough to use the Python interface."""

import doctest
import inspect
import re

import pytest

import parsem
from parsem.cli.arguments import parse
from parsem.problem.reading import KEYWORDS


@pytest.mark.parametrize("name", ["parsem", *parsem.__all__])
def test_the_example_in_each_docstring_runs(name):
    text = inspect.getdoc(getattr(parsem, name, parsem))
    examples = doctest.DocTestParser().get_doctest(text, {"parsem": parsem}, name, None, 0)
    failed, attempted = doctest.DocTestRunner().run(examples)
    assert attempted and not failed


@pytest.mark.parametrize("function", [parsem.solve, parsem.matrices])
def test_every_key_is_a_typed_and_documented_keyword(function):
    parameters = inspect.signature(function).parameters
    section = inspect.getdoc(function).partition("Parameters\n")[2].partition("Returns\n")[0]
    documented = {name for line in re.findall(r"^[*\w][^:\n]*", section, re.M) for name in re.findall(r"\w+", line)}
    assert set(KEYWORDS) < set(parameters) == documented
    assert all(parameter.annotation is not parameter.empty for parameter in parameters.values())


def test_every_key_is_a_flag():
    assert set(KEYWORDS) - {"symmetry"} < set(vars(parse(["solve", "disk"])))


@pytest.mark.parametrize("keyword, meant", [("cuont", "count"), ("ouptut", "output"), ("Sigma", "sigma")])
def test_an_unknown_keyword_gets_a_suggestion(keyword, meant):
    with pytest.raises(parsem.InputError, match=f"unknown key '{keyword}'.* Did you mean '{meant}'"):
        parsem.solve("disk", **{keyword: 1})
