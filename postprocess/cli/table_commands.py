"""The commands `merge`, `eigenvalues`, `gaps`, `stats` and `localisation`.

Each returns whether all its eigenvalues were within the tolerance.
"""

import sys
from argparse import Namespace
from collections.abc import Mapping

import numpy as np

from postprocess import summaries
from postprocess.cli.sources import open_sources
from postprocess.errors import InputError, warn
from postprocess.ranges import describe_ranges, ranges_of
from postprocess.reading.folder import HEADER_NAME, load_run
from postprocess.reading.merged import MERGED_NAME, write_merged
from postprocess.spectrum import describe_sigma
from postprocess.statistics.phase_space import phase_space_measures

ROWS_AT_ONCE = 20_000  # that are formatted in memory


def merge(options: Namespace) -> bool:
    """Check that a run is complete and consistent, and write it as one file."""
    run = load_run(options.run)
    target = options.output or (options.run / MERGED_NAME if options.run.is_dir() else options.run)
    if target.name == HEADER_NAME or target.resolve().parent == (run.path / "slices").resolve():
        raise InputError(f"-o {target} would overwrite a part of the run. Choose another name.")
    run.require_started()
    run.require(run.requests)
    spectra = {sigma: run.spectrum(sigma) for sigma in run.sigmas}
    write_merged(run, spectra, target)
    for sigma, spectrum in spectra.items():
        held = describe_ranges(ranges_of(spectrum.indices))
        print(f"sigma = {describe_sigma(sigma)}: indices {held}", file=sys.stderr)
    print(target)
    return all(spectrum.good.all() for spectrum in spectra.values())


def eigenvalues(options: Namespace) -> bool:
    """Print one spectrum as CSV."""
    (source,) = open_sources([options.run], options)
    spectrum = source.spectrum(options.sigma)
    if len(held := ranges_of(spectrum.indices)) > 1:
        warn(f"The run was asked for separate ranges of indices, so n jumps: {describe_ranges(held)}.")
    columns: dict[str, np.ndarray | None]
    columns = {"n": spectrum.indices, "eigenvalue": spectrum.eigenvalues, "error": spectrum.errors}
    if options.full:
        columns |= {"good": spectrum.good, "boundary_integral": spectrum.boundary_integrals}
        columns |= {f"label_{name}": values for name, values in spectrum.labels.items()}
    _print_csv(columns, len(spectrum))
    return source.all_good


def gaps(options: Namespace) -> bool:
    """Print the gaps as a summary, as JSON or as CSV."""
    (source,) = open_sources([options.run], options)
    found = source.gaps(options.sigma)
    if found.mean_gaps is None:
        warn(f"The gaps start at n = {found.indices[0]}, so there is no mean gap G_n: it needs them from n = 1 on.")
    if options.csv:
        columns = {"n": found.indices, "gap": found.gaps, "mean_gap": found.mean_gaps}
        if options.full:
            at_zero, at_sigma = found.derivatives or (None, None)
            columns |= {
                "gap_error": found.gap_errors,
                "mean_gap_error": None if found.mean_gaps is None else found.mean_gap_errors,
                "running_variance": found.running_variance,
                "running_maximum": found.running_maximum,
                "derivative_at_zero": at_zero,
                "derivative_at_sigma": at_sigma,
            }
        _print_csv(columns, len(found.gaps))
    elif options.json:
        print(summaries.strict_json(summaries.gap_values(found)))
    else:
        print(summaries.aligned(summaries.gap_rows(found)))
    return source.all_good


def stats(options: Namespace) -> bool:
    """Print the level statistics as a summary or as JSON."""
    (source,) = open_sources([options.run], options)
    levels = source.levels(options.sigma)
    if options.json:
        print(summaries.strict_json(summaries.level_values(levels)))
    else:
        print(summaries.aligned(summaries.level_rows(levels)))
    return source.all_good


def localisation(options: Namespace) -> bool:
    """Print each level's measures in phase space as CSV, with dλ/dσ, and its gap if the run has σ = 0."""
    (source,) = open_sources([options.run], options)
    run = source.require_run()
    others = [sigma for sigma in run.sigmas if sigma]
    sigma = run.find_sigma(others[0] if options.sigma is None and len(others) == 1 else options.sigma)
    spectrum = source.spectrum(sigma)
    shares, momenta = phase_space_measures(spectrum)
    columns = {
        "n": spectrum.indices,
        "eigenvalue": spectrum.eigenvalues,
        "localisation": shares,
        "mean_momentum": momenta,
    }
    if spectrum.boundary_integrals is not None:
        columns["boundary_integral"] = spectrum.boundary_integrals
    if sigma and 0.0 in run.sigmas:
        found = source.gaps(sigma)
        columns["gap"] = np.full(len(spectrum), np.nan)
        columns["gap"][np.searchsorted(spectrum.indices, found.indices)] = found.gaps
    _print_csv(columns, len(spectrum), {"localisation": "%.3f", "mean_momentum": "%.3f"})
    return source.all_good


def _print_csv(columns: Mapping[str, np.ndarray | None], count: int, short: Mapping[str, str] | None = None) -> None:
    """Print named columns of `count` rows. A column of None is empty.

    Reals have the 17 digits that identify a double, unless `short` has a format for their column.
    """
    formats = ["" if values is None else "%.17g" if values.dtype.kind == "f" else "%d" for values in columns.values()]
    row = ",".join((short or {}).get(name, full) for name, full in zip(columns, formats, strict=True)) + "\n"
    print(",".join(columns))
    for start in range(0, count, ROWS_AT_ONCE):
        chunk = [values[start : start + ROWS_AT_ONCE].tolist() for values in columns.values() if values is not None]
        sys.stdout.write("".join(row % entries for entries in zip(*chunk, strict=True)))
