"""Run folders written from docs/file-format.md alone, and the command called in this process."""

import json
import math
from types import SimpleNamespace

import h5py
import numpy as np
import pytest

from postprocess.cli import main
from tests.support.checksum import documented_checksum

SIDES = (1.0, 2**0.25)


def robin_line(length, sigma, count):
    """On an interval k·length = (n - 1)π + 2 arctan(σ/k). For 0 <= sigma <= inf."""
    turns = np.pi * np.arange(count)
    low, high = turns / length, (turns + np.pi) / length
    for _ in range(70):
        k = (low + high) / 2
        above = k * length > turns + 2 * np.arctan2(sigma, k)
        low, high = np.where(above, low, k), np.where(above, k, high)
    return low**2


def rectangle(sigma, count):
    """Its eigenvalues, and their parities about the two axes."""
    size = int(2 * count**0.5) + 5
    sums = np.add.outer(*(robin_line(side, sigma, size) for side in SIDES))
    order = np.argsort(sums, axis=None)[:count]
    first, second = np.unravel_index(order, sums.shape)
    return sums.ravel()[order], {"labels/parity1": 1 - 2 * (first % 2), "labels/parity2": 1 - 2 * (second % 2)}


def boundary_datasets(first, last, sigma, count=400):
    """The boundary functions of those indices: products of cos(kx - arctan(σ/k)), on the midpoints of equal cells."""
    size = int(2 * last**0.5) + 5
    k = [np.sqrt(robin_line(side, sigma, size)) for side in SIDES]
    numbers = np.unravel_index(np.argsort(np.add.outer(k[0] ** 2, k[1] ** 2), axis=None)[first - 1 : last], (size,) * 2)
    ends = np.cumsum([0, *SIDES, *SIDES])
    s = (np.arange(count) + 0.5) * ends[-1] / count
    z = np.interp(s, ends, np.array([0, SIDES[0], complex(*SIDES), 1j * SIDES[1], 0]))
    values = np.ones((last - first + 1, count))
    for own, x in zip((k[0][numbers[0], None], k[1][numbers[1], None]), (z.real, z.imag), strict=True):
        values *= np.cos(own * x - np.arctan2(sigma, own))
    normals = -1j * 1j ** (np.searchsorted(ends, s) - 1)
    arrays = {"values": values.astype(np.float32), "arc_length": s, "weights": np.full(count, ends[-1] / count)}
    arrays |= {"points": np.column_stack([z.real, z.imag]), "normals": np.column_stack([normals.real, normals.imag])}
    arrays |= {name: np.zeros(count, np.int8) for name in ("loop", "part", "dirichlet")}
    return {f"boundary_functions/{name}": array for name, array in arrays.items()}


def write_with_checksum(path, attributes, datasets):
    with h5py.File(path, "w") as file:
        file.attrs.update(attributes)
        file.update(datasets)
        file.attrs["checksum"] = documented_checksum(file)


class Folder:
    def __init__(self, path, **changes):
        self.path = path
        self.header = {
            "format_version": 1,
            "problem": json.dumps({"domain": {"shape": "rectangle"}, "equation": {"potential": "x < 0 & <b>"}}),
            "problem_id": "a-rectangle",
            "dimension": 2,
            "volume": math.prod(SIDES),
            "diameter": math.hypot(*SIDES),
            "perimeter": 2 * sum(SIDES),
            "robin_perimeter": 2 * sum(SIDES),
            "dirichlet_perimeter": 0.0,
            "parts": json.dumps({"$wall": 2 * sum(SIDES)}),
            "potential_mean": 0.0,
            "tolerance": 1e-8,
            "method": "exact",
            "versions": "{}",
        } | changes
        (path / "slices").mkdir(parents=True)
        (path / "requests").mkdir()
        self.write_header()

    def write_header(self, datasets=(), **additions):
        write_with_checksum(self.path / "run.h5", {**self.header, "format": "parsem-run", **additions}, dict(datasets))

    def __str__(self):
        return str(self.path)

    def request(self, sigma, first, last):
        text = json.dumps({"sigma": repr(float(sigma)), "first": first, "last": last})
        (self.path / "requests" / f"{sigma}_{first}_{last}.json").write_text(text)

    def slice(self, sigma, first, last, shift=0.0, error=1e-13, datasets=(), **changes):
        values, labels = rectangle(sigma, last)
        count = last - first + 1
        errors = np.full(count, error)
        datasets = {
            "index": np.arange(first, last + 1),
            "eigenvalue": values[first - 1 :] + shift,
            "error": errors,
            "good": (errors <= 1e-8).astype(np.int8),
            "boundary_integral": ((rectangle(sigma + 1e-5, last)[0] - values) / 1e-5)[first - 1 :],
            **{name: label[first - 1 :] for name, label in labels.items()},
            **dict(datasets),
        }
        attributes = {
            **self.header,
            "format": "parsem-slice",
            "sigma": float(sigma),
            "first": first,
            "last": last,
            "cuts": [values[first - 1] - 1e-3, values[-1] + 1e-3],
            "inertia": [first - 1, last],
            "residual": 0.0,
            "orthogonality": 0.0,
            "engine": "none",
            "details": "{}",
            "advice": "",
        } | changes
        path = self.path / "slices" / f"sigma_{float(sigma)!r}_{first:09d}-{last:09d}.h5"
        write_with_checksum(path, attributes, datasets)
        return path

    def slice_with_traces(self, sigma, first, last, count=400):
        return self.slice(sigma, first, last, datasets=boundary_datasets(first, last, sigma, count))

    def fill(self, sigmas, *ends, first=1):
        for sigma in sigmas:
            self.request(sigma, first, ends[-1])
            for start, last in zip([first - 1, *ends], ends, strict=False):
                self.slice(sigma, start + 1, last)
        return self


@pytest.fixture(scope="session")
def exact():
    return SimpleNamespace(sides=SIDES, line=robin_line, rectangle=lambda sigma, count: rectangle(sigma, count)[0])


@pytest.fixture(scope="session")
def new_folder(tmp_path_factory):
    return lambda **changes: Folder(tmp_path_factory.mktemp("runs") / "rectangle", **changes)


@pytest.fixture
def folder(new_folder):
    return new_folder()


@pytest.fixture
def post(capsys):
    def strict(name):
        raise AssertionError(f"{name} is not JSON")

    def post(*words):
        code = main([str(word) for word in words])
        out, err = capsys.readouterr()
        return SimpleNamespace(code=code, out=out, err=err, json=lambda: json.loads(out, parse_constant=strict))

    return post
