"""The manual's links lead somewhere, and the files and names on the developers' pages exist."""

import re
import tomllib
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
DEVELOPER_PAGES = [ROOT / "docs" / name for name in ("architecture.md", "developers.md", "accuracy.md")]
BASES = [ROOT, ROOT / "parsem", ROOT / "parsem/methods/element"]  # where the paths on those pages start


def prose(page):
    """Return a page without its fenced blocks, in which a # starts a comment and not a heading."""
    return re.sub(r"^```.*?^```$", "", page.read_text(encoding="utf-8"), flags=re.S | re.M)


def link_exists(page, link):
    target, _, anchor = link.partition("#")
    path = page.parent / target if target else page
    if not anchor or not path.is_file():
        return path.exists() and not anchor
    headings = re.findall(r"^#+ (.*)$", prose(path), re.M)
    return anchor in [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@cache
def sources():
    """Return the text of each module, by its dotted name with a dot in front."""
    paths = [path for folder in ("parsem", "postprocess", "jobs", "tests") for path in (ROOT / folder).rglob("*.py")]
    names = ["." + ".".join(path.relative_to(ROOT).with_suffix("").parts) for path in paths]
    return {
        re.sub(r"\.__(init|main)__$", "", name): path.read_text(encoding="utf-8")
        for name, path in zip(names, paths, strict=True)
    } | {".parsem": (ROOT / "parsem/api.py").read_text(encoding="utf-8")}  # the package exports its api


def defines(text, names, indent=""):
    """Return whether the source defines the first name, and within that definition the following ones."""
    if not names:
        return True
    found = re.search(
        rf"^{indent}(?:(?:def|class) {names[0]}\b|{names[0]}(?::| =)).*?(?=^{indent}\w|\Z)", text, re.S | re.M
    )
    return found is not None and defines(found[0], names[1:], indent + "    ")


def name_exists(name):
    """Return whether this is the end of the full name of a module, or of something that a module defines."""
    parts = name.split(".")
    return any(
        module.endswith("".join(f".{part}" for part in parts[:split])) and defines(text, parts[split:])
        for split in reversed(range(len(parts) + 1))
        for module, text in sources().items()
    )


def span_exists(span):
    """Check a code span that is a script, a make target, a path, a Python name or a key. Others pass."""
    if script := re.match(r"python -m ([\w.]+)", span):
        return f".{script[1]}" in sources()
    if target := re.match(r"make ([\w-]+)", span):
        return f"\n{target[1]}:" in (ROOT / "Makefile").read_text(encoding="utf-8")
    if re.fullmatch(r"[\w.-]+(/[\w.-]+)+|\w+\.(py|md|toml)", span):
        return any((base / span).exists() for base in BASES)
    if re.fullmatch(r"\w+(\.\w+)*", span):
        return any((base / span).is_dir() for base in BASES) or name_exists(span) or name_exists(f"Problem.{span}")
    return True


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files_and_headings(page):
    links = re.findall(r"\]\((?!https?:)([^)\s]+)\)", prose(page))
    assert [link for link in links if not link_exists(page, link)] == []


@pytest.mark.parametrize("page", DEVELOPER_PAGES, ids=lambda page: page.name)
def test_the_paths_and_names_exist(page):
    spans = re.findall(r"`([^`]+)`", prose(page))
    assert spans and [span for span in spans if not span_exists(span)] == []


def test_the_checks_notice_what_does_not_exist():
    spans = ["run/jab.py", "run.job.prepare", "Store.execute", "Stor", "python -m jobs.verify.drum", "make lin"]
    assert [span for span in spans if span_exists(span)] == []
    links = ["docs/methods.md", "docs/method.md#limit", "#limit", "docs#limits"]
    assert [link for link in links if link_exists(ROOT / "README.md", link)] == []


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"](docs/{page.name}) |" not in prose(PAGES[0])] == []


def test_the_architecture_lists_the_layers_of_the_import_contract_in_order():
    settings = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
    contract = next(each for each in settings["tool"]["importlinter"]["contracts"] if each.get("exhaustive"))
    layers = [re.findall(r"\w+", layer) for layer in reversed(contract["layers"]) if layer != "__main__"]
    table = prose(ROOT / "docs/architecture.md").partition("| package |")[2].partition("\n\n")[0]
    assert [re.findall(r"\w+", row.split("|")[1]) for row in table.splitlines()[2:]] == layers
