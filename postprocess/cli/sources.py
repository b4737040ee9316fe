"""What a command reads: a run, or a plain list with its geometry from flags."""

from argparse import Namespace
from dataclasses import dataclass, field
from pathlib import Path

import h5py
import numpy as np

from postprocess.eigenfunction import Eigenfunction
from postprocess.errors import IncompleteError, InputError, warn
from postprocess.reading.folder import load_run
from postprocess.reading.lists import read_list
from postprocess.reading.merged import MERGED_NAME
from postprocess.reading.run import Run
from postprocess.spectrum import Measures, Spectrum, describe_ranges, describe_sigma, ranges_of, uncovered, union
from postprocess.statistics.gaps import Gaps, gaps_between
from postprocess.statistics.levels import Levels, levels_of
from postprocess.statistics.plausibility import check_gaps, check_weyl

GEOMETRY_FLAGS = ("dimension", "volume", "perimeter", "dirichlet_perimeter", "potential_mean")
LIST_FLAGS = ("column", "neumann", "neumann_column", "decimal", "error", "wavenumbers", *GEOMETRY_FLAGS)


@dataclass
class Source:
    """Remembers whether all that it handed out was within the tolerance."""

    path: Path
    name: str
    options: Namespace
    run: Run | None
    label: str | None = None  # the user's name for it in a figure
    all_good: bool = field(default=True, init=False)
    _spectra: dict[float | None, Spectrum] = field(default_factory=dict, init=False)

    @property
    def measures(self) -> Measures | None:
        if self.run:
            return self.run.measures
        options = self.options
        if not any(getattr(options, flag, None) is not None for flag in GEOMETRY_FLAGS):
            return None
        dimension = options.dimension or 2
        perimeter = options.perimeter or (2.0 if dimension == 1 else None)
        if options.volume is None or perimeter is None:
            raise InputError("The geometry of a list needs both --volume (or --area) and --perimeter.")
        fixed = options.dirichlet_perimeter or 0.0
        if fixed > perimeter:
            raise InputError("--dirichlet-perimeter is a part of --perimeter, and cannot be larger.")
        return Measures(dimension, options.volume, perimeter, perimeter - fixed, fixed, options.potential_mean or 0.0)

    def require_run(self) -> Run:
        if self.run is None:
            raise InputError(f"{self.path} is not a run. This needs a run folder or a merged file, not a plain list.")
        return self.run

    def spectrum(self, sigma: float | None) -> Spectrum:
        if sigma not in self._spectra:
            if self.run is None:
                self._spectra[sigma] = self._list(self.path, self.options.column, sigma, "--column")
            else:
                self._spectra[sigma] = self.run.spectrum(sigma, self.options.indices)
            self.all_good &= bool(self._spectra[sigma].good.all())
        return self._spectra[sigma]

    def levels(self, sigma: float | None) -> Levels:
        return levels_of(self._for_weyl(sigma), self.measures, self.options.classes, self.options.distinct)

    def counted(self, sigma: float | None) -> Levels:
        """All the levels, whatever their class, as Weyl's law counts them."""
        spectrum = self._for_weyl(sigma)
        spectrum.require_unbroken()
        return Levels(np.sort(spectrum.eigenvalues), spectrum.indices, self.measures, spectrum.sigma)

    def _for_weyl(self, sigma: float | None) -> Spectrum:
        if self.run is None and self.measures and sigma is None:
            warn(f"Weyl's law is that of the Neumann condition. If {self.path} has another, give --sigma.")
        return self.spectrum(sigma)

    def eigenfunction_indices(self, sigma: float) -> list[int]:
        """Those of --index, or all that are stored. Of a range that is too long, enough to meet one that is not."""
        stored = self.require_run().stored_eigenfunctions(sigma)
        if not self.options.index:
            return stored
        return [n for first, last in union(self.options.index) for n in range(first, last + 1)[: len(stored) + 1]]

    def eigenfunction(self, index: int, sigma: float) -> Eigenfunction:
        run = self.require_run()
        function = run.eigenfunction(index, sigma)
        self.all_good &= bool(run.spectrum(sigma, (index, index)).good.all())
        return function

    def robin_sigmas(self) -> list[float]:
        """Those with gaps worth showing: the finite ones but 0, or else Dirichlet."""
        run = self.require_run()
        others = [sigma for sigma in run.sigmas if sigma != 0]
        if not others:
            run.find_sigma(None)
            raise InputError(f"Gaps need a sigma besides 0. Repeat the `parsem solve` of {self.path} with --sigma 0 1.")
        return [sigma for sigma in others if sigma != float("inf")] or others

    def gaps(self, sigma: float | None) -> Gaps:
        options = self.options
        if self.run is None:
            if options.neumann is None and options.neumann_column is None:
                raise InputError(
                    f"Gaps of the list {self.path} need the Neumann eigenvalues too: give --neumann FILE, or "
                    "--neumann-column if they are in the same file."
                )
            neumann = self._list(options.neumann or self.path, options.neumann_column, 0.0, "--neumann-column")
            gaps = gaps_between(self.spectrum(sigma), neumann, self.measures)
            check_gaps(gaps, neumann)
            return gaps
        if sigma is None:
            sigma, *others = self.robin_sigmas()
            if others:
                known = ", ".join(map(describe_sigma, self.run.sigmas))
                raise InputError(f"{self.path} has sigma = {known}. Choose one with --sigma.")
        gaps = self.run.gaps(sigma, options.indices)
        self.all_good &= not gaps.outside_tolerance
        return gaps

    def _list(self, path: Path, column: str | None, sigma: float | None, flag: str) -> Spectrum:
        options = self.options
        spectrum = read_list(path, column, options.decimal, options.error, flag, sigma, bool(options.wavenumbers))
        first, last = options.indices or spectrum.indices[[0, -1]].tolist()
        if missing := uncovered([(first, last)], ranges_of(spectrum.indices)):
            raise IncompleteError(
                f"{path}: indices {describe_ranges(missing)} are missing. Choose an unbroken part with --indices."
            )
        spectrum = spectrum.take((spectrum.indices >= first) & (spectrum.indices <= last))
        if measures := self.measures:
            check_weyl(str(path), spectrum, measures)
        return spectrum


def open_sources(paths: list[Path], options: Namespace) -> list[Source]:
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
    if not hasattr(options, "column"):
        for source in sources:
            source.require_run()
    given = [flag for flag in LIST_FLAGS if getattr(options, flag, None) is not None]
    if given and all(source.run for source in sources):
        flag = given[0].replace("_", "-")
        raise InputError(f"--{flag} is for plain lists, and {paths[0]} is a run, which knows its own. Leave it out.")
    return sources


def _is_list(path: Path) -> bool:
    if not path.exists() or path.is_dir() or path.suffix == ".h5":
        return False
    return not (path.is_file() and h5py.is_hdf5(path))


def _short_name(path: Path) -> str:
    return path.parent.name if path.name in (MERGED_NAME, "run.h5") else path.name
