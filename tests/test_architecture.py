"""Rules on names. The rules on imports are in pyproject.toml, and `make lint` checks them."""

import ast
from collections import defaultdict
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


@pytest.mark.parametrize("package", ["parsem", "postprocess"])
def test_no_two_modules_define_a_public_class_of_one_name(package):
    modules_by_class = defaultdict(list)
    for path in sorted((ROOT / package).rglob("*.py")):
        for node in ast.parse(path.read_text(encoding="utf-8")).body:
            if isinstance(node, ast.ClassDef) and not node.name.startswith("_"):
                modules_by_class[node.name].append(str(path.relative_to(ROOT)))
    assert "Spectrum" in modules_by_class
    assert {name: modules for name, modules in modules_by_class.items() if len(modules) > 1} == {}
