"""The inputs of a command: runs, and plain lists whose geometry comes from the options."""

from argparse import Namespace
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from postprocess.eigenfunction import Eigenfunction
from postprocess.errors import IncompleteError, InputError, warn
from postprocess.measures import Measures
from postprocess.ranges import describe_ranges, ranges_of, uncovered, union
from postprocess.reading.folder import HEADER_NAME, load_run
from postprocess.reading.hdf5 import is_hdf5
from postprocess.reading.lists import read_list
from postprocess.reading.merged import MERGED_NAME
from postprocess.reading.retries import is_file, with_retries
from postprocess.reading.run import Run
from postprocess.spectrum import Spectrum, about_sigma, describe_sigma
from postprocess.statistics.gaps import Gaps, gaps_between
from postprocess.statistics.levels import Levels, levels_of
from postprocess.statistics.plausibility import check_gaps, check_weyl

GEOMETRY_FLAGS = ("dimension", "volume", "perimeter", "dirichlet_perimeter", "potential_mean")
LIST_FLAGS = ("column", "neumann", "neumann_column", "decimal", "error", "wavenumbers", *GEOMETRY_FLAGS)


@dataclass
class Source:
    """A run or a plain list, read as the options say.

    `all_good` records whether every eigenvalue that it has returned was within the tolerance, for the exit code.
    Each result is computed once, since a report has a table and several figures of it.
    """

    path: Path
    name: str
    options: Namespace
    run: Run | None  # None for a plain list
    label: str | None = None  # the user's name for it in a figure
    all_good: bool = field(default=True, init=False)
    _spectra: dict[float | None, Spectrum] = field(default_factory=dict, init=False)
    _gaps: dict[float, Gaps] = field(default_factory=dict, init=False)
    _levels: dict[float | None, Levels] = field(default_factory=dict, init=False)

    @property
    def measures(self) -> Measures | None:
        """The measures of the domain: a run's own, or a list's from the options. None if no option gives any."""
        if self.run:
            return self.run.measures
        options = self.options
        if not any(getattr(options, flag, None) is not None for flag in GEOMETRY_FLAGS):
            return None
        dimension = options.dimension or 2
        perimeter = options.perimeter or (2.0 if dimension == 1 else None)
        if options.volume is None or perimeter is None:
            raise InputError("The geometry of a list needs both --volume (or --area) and --perimeter.")
        dirichlet = options.dirichlet_perimeter or 0.0
        if dirichlet > perimeter:
            raise InputError("--dirichlet-perimeter is a part of --perimeter, and cannot be larger.")
        return Measures(
            dimension, options.volume, perimeter, perimeter - dirichlet, dirichlet, options.potential_mean or 0.0
        )

    def require_run(self) -> Run:
        """Return the run, or raise InputError if the source is a plain list."""
        if self.run is None:
            raise InputError(f"{self.path} is not a run. This needs a run folder or a merged file, not a plain list.")
        return self.run

    def spectrum(self, sigma: float | None) -> Spectrum:
        """Return the eigenvalues for a σ, restricted to --indices."""
        if sigma not in self._spectra:
            if self.run is None:
                self._spectra[sigma] = self._read_list(self.path, self.options.column, sigma, "--column")
            else:
                self._spectra[sigma] = self.run.spectrum(sigma, self.options.indices)
            self.all_good &= bool(self._spectra[sigma].good.all())
        return self._spectra[sigma]

    def levels(self, sigma: float | None) -> Levels:
        """Return the levels for the level statistics, as --class and --distinct choose them."""
        if sigma not in self._levels:
            self._levels[sigma] = levels_of(self._spectrum_for_weyl(sigma), self.options.classes, self.options.distinct)
        return self._levels[sigma]

    def all_levels(self, sigma: float | None) -> Levels:
        """Return all the levels, whatever their class, as Weyl's law counts them."""
        spectrum = self._spectrum_for_weyl(sigma)
        spectrum.require_consecutive()
        return Levels(np.sort(spectrum.eigenvalues), spectrum.indices, spectrum.measures, spectrum.sigma)

    def _spectrum_for_weyl(self, sigma: float | None) -> Spectrum:
        """Return the spectrum, with a warning if Weyl's law has to assume σ = 0, or does not apply."""
        if self.run is None and self.measures and sigma is None:
            warn(f"Weyl's law is that of the Neumann condition. If {self.path} has another, give --sigma.")
        spectrum, measures = self.spectrum(sigma), self.measures
        if measures and len(spectrum) and measures.potential_mean > spectrum.eigenvalues[-1]:
            message = (
                f"In {self.path} the mean of the potential, {measures.potential_mean:.3g}, exceeds these eigenvalues, "
                "so Weyl's law does not describe them. The level statistics remain valid."
            )
            warn(about_sigma(spectrum.sigma, message))
        return spectrum

    def eigenfunction_indices(self, sigma: float) -> list[int]:
        """Return the indices of --index, or else those of all the stored eigenfunctions.

        A range is cut off after one more than are stored, so that a huge one fails quickly at a missing eigenfunction.
        """
        stored = self.require_run().stored_eigenfunctions(sigma)
        if not self.options.index:
            return stored
        return [n for first, last in union(self.options.index) for n in range(first, last + 1)[: len(stored) + 1]]

    def eigenfunction(self, index: int, sigma: float) -> Eigenfunction:
        """Return a stored eigenfunction."""
        run = self.require_run()
        function = run.eigenfunction(index, sigma)
        self.all_good &= bool(run.spectrum(sigma, (index, index)).good.all())
        return function

    def robin_sigmas(self) -> list[float]:
        """Return the values of σ whose gaps are shown by default: the finite ones other than 0, or else Dirichlet."""
        run = self.require_run()
        others = [sigma for sigma in run.sigmas if sigma != 0]
        if not others:
            run.require_started()
            raise InputError(f"Gaps need a sigma besides 0. Repeat the `parsem solve` of {self.path} with --sigma 0 1.")
        return [sigma for sigma in others if sigma != float("inf")] or others

    def gaps(self, sigma: float | None) -> Gaps:
        """Return the gaps for a σ, which a run with one choice may leave out. Those of lists are checked for losses."""
        options = self.options
        if self.run is None:
            if options.neumann is None and options.neumann_column is None:
                raise InputError(
                    f"Gaps of the list {self.path} need the Neumann eigenvalues too: give --neumann FILE, or "
                    "--neumann-column if they are in the same file."
                )
            neumann = self._read_list(options.neumann or self.path, options.neumann_column, 0.0, "--neumann-column")
            gaps = gaps_between(self.spectrum(sigma), neumann)
            check_gaps(gaps, neumann)
            return gaps
        if sigma is None:
            sigma, *others = self.robin_sigmas()
            if others:
                known = ", ".join(map(describe_sigma, self.run.sigmas))
                raise InputError(f"{self.path} has sigma = {known}. Choose one with --sigma.")
        if sigma not in self._gaps:
            self._gaps[sigma] = self.run.gaps(sigma, options.indices)
            self.all_good &= not self._gaps[sigma].outside_tolerance
        return self._gaps[sigma]

    def _read_list(self, path: Path, column: str | None, sigma: float | None, flag: str) -> Spectrum:
        """Read a list, restrict it to --indices, and check it against Weyl's law if the geometry is known."""
        options = self.options
        spectrum = read_list(path, column, options.decimal, options.error, flag, sigma, bool(options.wavenumbers))
        first, last = options.indices or spectrum.indices[[0, -1]].tolist()
        if missing := uncovered([(first, last)], ranges_of(spectrum.indices)):
            raise IncompleteError(
                f"{path}: indices {describe_ranges(missing)} are missing. Choose consecutive ones with --indices."
            )
        spectrum = spectrum.take((spectrum.indices >= first) & (spectrum.indices <= last))
        if measures := self.measures:
            check_weyl(str(path), spectrum, measures)
        return replace(spectrum, measures=measures)


def open_sources(paths: list[Path], options: Namespace) -> list[Source]:
    """Open runs and lists, and refuse options for lists if there are only runs."""
    names = [_short_name(path.resolve()) for path in paths]
    sources = [
        Source(
            path,
            name if names.count(name) == 1 else str(path),
            options,
            None if _is_list(path) else load_run(path),
        )
        for path, name in zip(paths, names, strict=True)
    ]
    if not hasattr(options, "column"):  # the command takes no lists
        for source in sources:
            source.require_run()
    given = [flag for flag in LIST_FLAGS if getattr(options, flag, None) is not None]
    if given and all(source.run for source in sources):
        flag = given[0].replace("_", "-")
        raise InputError(f"--{flag} is for plain lists, and {paths[0]} is a run, which knows its own. Leave it out.")
    return sources


def _is_list(path: Path) -> bool:
    """Tell whether a path is a plain list. A pipe is one, and is not read here, since it can be read only once."""
    if path.suffix == ".h5" or with_retries(path, lambda: not path.exists() or path.is_dir()):
        return False
    return not (is_file(path) and is_hdf5(path))


def _short_name(path: Path) -> str:
    """Return the name of a file or folder; for a run's own file, that of its folder."""
    return path.parent.name if path.name in (MERGED_NAME, HEADER_NAME) else path.name
