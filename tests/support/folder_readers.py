"""A small run in three slices, and the verdicts that the solver and `postprocess` give on a copy of it."""

import warnings

import numpy as np
import pytest

import parsem
import postprocess
from parsem.cli.main import main

PROBLEM = {"source": "interval", "sigma": "inf"}
TRUTH = (np.pi / 2 * np.arange(1, 31)) ** 2  # the Dirichlet spectrum of (-1, 1)
HEADER = "run.h5"
MIDDLE = "slices/sigma_inf_000000011-000000020.h5"
OVERLAP = "slices/sigma_inf_000000006-000000025.h5"
REQUEST = "requests/sigma_inf_000000001-000000030.json"

# The verdicts.
WHOLE = "whole"  # all 30 eigenvalues, right, and no complaint
WARNED = "warned"  # the same, and a file is named as damaged
MARKED = "marked"  # all 30, and some are marked as outside the tolerance
INCOMPLETE = "incomplete"
REFUSED = "refused"  # as bad input
FAILED = "failed"  # the slices contradict each other, or the file system fails


def write_originals(root):
    """Fill a folder with the complete run, a run of the indices 6-25, and a run of another problem."""
    for count in (10, 20, 30):
        parsem.solve(**PROBLEM, count=count, output=root / "run")
    for path in root.glob("run/requests/*"):
        if path != root / "run" / REQUEST:
            path.unlink()
    parsem.solve(**PROBLEM, indices=(6, 25), output=root / "overlap")
    parsem.solve(**PROBLEM, indices=(11, 20), potential=1e-3, output=root / "foreign")
    return root


def assert_right(spectrum):
    """No eigenvalue is missing, and none that is called good is wrong."""
    assert spectrum.indices.tolist() == list(range(1, 31))
    assert spectrum.eigenvalues[spectrum.good] == pytest.approx(TRUTH[spectrum.good], rel=1e-13)


def solver_reads(folder, capfd):
    """Return the verdict of `parsem status`, and all that it said."""
    capfd.readouterr()
    code = main(["status", str(folder)])
    said = "".join(capfd.readouterr())
    assert "unexpected" not in said
    if code == 0:
        return WARNED if "damaged:" in said else WHOLE, said
    return {1: MARKED if "kept and marked" in said else FAILED, 2: REFUSED, 3: INCOMPLETE}[code], said


def post_reads(folder):
    """Return the verdict of postprocess, and all that it said."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            spectrum, failure = postprocess.load_run(folder).spectrum(), None
        except postprocess.PostError as error:
            failure = error
    said = " ".join(str(warning.message) for warning in caught if warning.category is postprocess.DataWarning)
    if failure is not None:
        kinds = {postprocess.IncompleteError: INCOMPLETE, postprocess.InputError: REFUSED}
        return kinds.get(type(failure), FAILED), f"{said} {failure}"
    assert_right(spectrum)
    return MARKED if not spectrum.good.all() else WARNED if said else WHOLE, said


def resume(folder):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", parsem.AccuracyWarning)
        return parsem.solve(**PROBLEM, count=30, output=folder)
