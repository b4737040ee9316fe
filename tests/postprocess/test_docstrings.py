"""`help()` is enough to use the public interface: every name has an example that runs, and documents its parameters."""

import doctest
import inspect
import re

import pytest

import parsem
import postprocess

PUBLIC = {name: getattr(postprocess, name) for name in postprocess.__all__}
PUBLIC = {name: item for name, item in PUBLIC.items() if not (inspect.isclass(item) and issubclass(item, Exception))}
FUNCTIONS = [item for item in PUBLIC.values() if inspect.isfunction(item)]
FUNCTIONS += [postprocess.Run.spectrum, postprocess.Run.gaps, postprocess.Run.eigenfunction]
FUNCTIONS += [postprocess.Eigenfunction.__call__, postprocess.Eigenfunction.write_vtu, postprocess.Eigenfunction.plot]


@pytest.fixture(scope="module")
def with_disk(tmp_path_factory):
    """A folder with the run that the package's docstring describes."""
    folder = tmp_path_factory.mktemp("examples")
    keywords = {"eigenfunctions": "1-4", "boundary_functions": True, "output": folder / "runs" / "disk"}
    parsem.solve("disk", sigma=[0, 1], count=2000, **keywords)
    return folder


@pytest.mark.parametrize("name", ["postprocess", *PUBLIC])
def test_the_examples_print_what_they_show(name, with_disk, monkeypatch):
    monkeypatch.chdir(with_disk)
    examples = doctest.DocTestFinder().find(PUBLIC.get(name, postprocess), name, globs={})
    runner = doctest.DocTestRunner(verbose=False)
    for example in examples:
        runner.run(example)
    assert runner.tries > 0 and runner.failures == 0


@pytest.mark.parametrize("function", FUNCTIONS, ids=lambda function: function.__qualname__)
def test_every_parameter_is_typed_and_described(function):
    described = re.findall(r"^\*?([\w, ]+) : ", inspect.getdoc(function), re.M)
    parameters = {name: entry for name, entry in inspect.signature(function).parameters.items() if name != "self"}
    assert ", ".join(described) == ", ".join(parameters)
    assert all(entry.annotation is not entry.empty for entry in parameters.values())
