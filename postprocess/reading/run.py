"""A loaded run: its problem, the indices that were requested, and the eigenvalues that are stored."""

import json
import math
import shlex
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from postprocess.arrays import Floats, Ints
from postprocess.constant_expression import read_sigma
from postprocess.eigenfunction import Eigenfunction
from postprocess.errors import IncompleteError, InputError, flag_or_keyword, warn
from postprocess.measures import Measures, RobinMoments, measures_of
from postprocess.ranges import Range, describe_ranges, ranges_of, uncovered, union
from postprocess.reading.segments import Segment, join
from postprocess.spectrum import Spectrum, describe_sigma, indices_hint
from postprocess.statistics.gaps import Gaps, gaps_between

SIGMA_TOLERANCE = 1e-6  # relative; a choice that lets seven typed digits name a σ such as π/5


@dataclass(frozen=True, repr=False)
class Run:
    """The results of one problem, for one or more values of σ. `load_run` returns it.

    Its public interface is `sigmas`, `problem`, `measures`, `spectrum`, `gaps` and `eigenfunction`. The other members
    serve `parsem-post`, and may change.

    Examples
    --------
    >>> import postprocess
    >>> run = postprocess.load_run("runs/disk")
    >>> run.sigmas, run.problem["domain"]["shape"], run.measures.dimension
    ([0.0, 1.0], 'disk', 2)
    """

    path: Path  # the folder or the merged file
    header: dict[str, Any]  # the attributes of run.h5
    requests: dict[float, list[Range]]  # the indices that were asked of the solver, for each σ
    segments: list[Segment]  # what is stored and valid

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r}, sigmas={self.sigmas})"

    @property
    def sigmas(self) -> list[float]:
        """The values of σ in the run, ascending. Dirichlet is inf."""
        return sorted(self.requests)

    @property
    def problem(self) -> dict[str, Any]:
        """The tables of the problem file, with the defaults filled in and without σ and the indices."""
        return json.loads(self.header["problem"])

    @property
    def measures(self) -> Measures:
        """The dimension, volume and perimeter of the domain, and the mean of the potential."""
        return measures_of(self.header)

    def spectrum(self, sigma: float | str | None = None, indices: tuple[int, int] | None = None) -> Spectrum:
        """Return the eigenvalues for one σ.

        Parameters
        ----------
        sigma : float or str, optional
            One of `sigmas`, to seven digits. It may be "dirichlet", "neumann" or a constant expression such as "pi/5".
            It is needed if the run has several.
        indices : (int, int), optional
            The first and the last index, from 1 and both included. The rest of the run may be unfinished. The default
            is all that was asked of the solver.

        Returns
        -------
        Spectrum

        Raises
        ------
        InputError
            If the run has no such σ, or `indices` is not a range.
        IncompleteError
            If one of the eigenvalues is missing.
        PostError
            If overlapping slices disagree, or the eigenvalues are out of order.

        Warns
        -----
        DataWarning
            If an eigenvalue is outside the tolerance.

        Examples
        --------
        >>> import postprocess
        >>> spectrum = postprocess.load_run("runs/disk").spectrum(sigma=1, indices=(2, 3))
        >>> spectrum.eigenvalues.round(6)
        array([5.783186, 5.783186])
        """
        sigma = self.find_sigma(sigma)
        if indices is not None and not 1 <= indices[0] <= indices[1]:
            raise InputError(f"indices must be (first, last) with 1 <= first <= last, not {indices}.")
        wanted = union([indices] if indices else self.requests[sigma])
        self.require({sigma: wanted})
        all_indices = np.concatenate([np.arange(0), *(np.arange(first, last + 1) for first, last in wanted)])
        spectrum = join(self._segments_of(sigma), all_indices, sigma, self.header)
        if not spectrum.good.all():
            warn(self._describe_inaccurate(spectrum, sigma))
        moments = next(filter(None, (entry.get("boundary_moments") for entry in self.certificates(sigma))), None)
        traces = tuple(block for segment in self._segments_of(sigma) for block in segment.boundary_functions)
        return replace(spectrum, boundary_functions=traces).with_problem(self.header, RobinMoments.parse(moments))

    def gaps(self, sigma: float | str, indices: tuple[int, int] | None = None) -> Gaps:
        """Return the Robin-to-Neumann gaps λ_n(σ) - λ_n(0), with their means and fitted rates.

        Parameters
        ----------
        sigma : float or str
            As for `spectrum`. The run must also hold σ = 0.
        indices : (int, int), optional
            The first and the last index. The default is the indices that the two spectra share.

        Returns
        -------
        Gaps

        Raises
        ------
        InputError
            If the run lacks this σ, or σ = 0.
        IncompleteError
            If an eigenvalue is missing, or the indices are not consecutive.

        Examples
        --------
        >>> import postprocess
        >>> gaps = postprocess.load_run("runs/disk").gaps(sigma=1)
        >>> print(f"G_2000 = {gaps.mean_gaps[-1]:.1f}, limit {gaps.limit:.1f}, rate {gaps.rate.value:.1f}")
        G_2000 = 3.9, limit 4.0, rate -0.5
        """
        sigma = self.find_sigma(sigma)
        if 0.0 not in self.requests:
            raise InputError(
                f"Gaps need the Neumann spectrum, which {self.path} lacks. Add it: repeat the `parsem solve` "
                f"command with --sigma 0 {describe_sigma(sigma)}."
            )
        self.require({value: [indices] if indices else self.requests[value] for value in (0.0, sigma)})
        return gaps_between(self.spectrum(sigma, indices), self.spectrum(0.0, indices))

    def eigenfunction(self, index: int, sigma: float | str | None = None) -> Eigenfunction:
        """Read an eigenfunction that `parsem solve --eigenfunctions` stored.

        Parameters
        ----------
        index : int
            The index of its eigenvalue, from 1.
        sigma : float or str, optional
            As for `spectrum`.

        Returns
        -------
        Eigenfunction
            A callable of unit L² norm.

        Raises
        ------
        InputError
            If that eigenfunction is not stored.

        Examples
        --------
        >>> import postprocess
        >>> u = postprocess.load_run("runs/disk").eigenfunction(1, sigma=1)
        >>> print(f"{u.eigenvalue:.6f} {u(1.0, 0.0) / u(0.0, 0.0):.4f}")
        1.576993 0.6429
        """
        sigma = self.find_sigma(sigma)
        if index < 1:
            raise InputError(f"Indices start at 1, so there is no eigenfunction {index}.")
        candidates = [segment for segment in self._segments_of(sigma) if index in segment.eigenfunctions]
        if not candidates:
            stored = describe_ranges(ranges_of(np.array(self.stored_eigenfunctions(sigma))))
            raise InputError(
                f"{self.path} does not hold eigenfunction {index} for sigma = {describe_sigma(sigma)} (stored: "
                f"{stored}). Repeat the `parsem solve` command with --eigenfunctions {index}."
            )
        eigenvalue = float(self.spectrum(sigma, (index, index)).eigenvalues[0])
        # Prefer the segment with the most eigenfunctions, so that those of a multiple eigenvalue come from one
        # orthogonal set where they can.
        segment = max(candidates, key=lambda candidate: len(candidate.eigenfunctions))
        arrays = segment.read_datasets([f"eigenfunctions/{index}/{name}" for name in ("degrees", "points", "values")])
        return Eigenfunction(index, eigenvalue, *arrays)

    def find_sigma(self, sigma: float | str | None) -> float:
        """Return the value in `sigmas` that an argument names. None names the only one."""
        self.require_started()
        known = ", ".join(map(describe_sigma, self.sigmas))
        setting = flag_or_keyword("--sigma", "`sigma`")
        if sigma is None:
            if len(self.sigmas) > 1:
                raise InputError(f"{self.path} has sigma = {known}. Choose one with {setting}.")
            return self.sigmas[0]
        if isinstance(sigma, str):
            sigma = read_sigma(sigma)
        if sigma in self.requests:
            return self.sigmas[self.sigmas.index(sigma)]
        close = [value for value in self.sigmas if math.isclose(value, sigma, rel_tol=SIGMA_TOLERANCE)]
        if len(close) != 1:
            raise InputError(
                f"{self.path} has no sigma = {describe_sigma(sigma)}, only {known}. Choose another {setting}, or add "
                f"it: repeat the `parsem solve` command with --sigma {describe_sigma(sigma)}."
            )
        return close[0]

    def require_started(self) -> None:
        """Raise IncompleteError if the run has neither a request nor a slice."""
        if not self.sigmas:
            raise IncompleteError(f"{self.path} has no eigenvalues yet. {self._how_to_resume()}")

    def require(self, wanted: dict[float, list[Range]]) -> None:
        """Raise IncompleteError unless these indices are stored, for each of these values of σ."""
        shortfalls = []
        for sigma, ranges in sorted(wanted.items()):
            held = union(part for segment in self._segments_of(sigma) for part in ranges_of(segment.spectrum.indices))
            if unrequested := uncovered(ranges, held + self.requests[sigma]):
                raise IncompleteError(
                    f"{self.path} was never asked for indices {describe_ranges(unrequested)} at sigma = "
                    f"{describe_sigma(sigma)}, only for {describe_ranges(self.requests[sigma])}. Choose among those, "
                    f"or repeat the `parsem solve` command with --indices {unrequested[0][0]} {unrequested[-1][1]}."
                )
            if missing := uncovered(ranges, held):
                shortfalls.append(
                    f"sigma = {describe_sigma(sigma)} lacks indices {describe_ranges(missing)} "
                    f"(finished: {describe_ranges(held)})"
                )
        if shortfalls:
            raise IncompleteError(
                f"{self.path} is incomplete: {'; '.join(shortfalls)}. {self._how_to_resume()} "
                f"To read a finished part now, give {indices_hint()}."
            )

    def certificates(self, sigma: float) -> list[dict[str, Any]]:
        """Return the certificate of each slice of a σ: its shifts, inertia, residual and other attributes."""
        return [entry for segment in self._segments_of(sigma) for entry in segment.certificates]

    def stored_eigenfunctions(self, sigma: float) -> list[int]:
        """Return the indices of the eigenfunctions that are stored for a σ, ascending."""
        return sorted({index for segment in self._segments_of(sigma) for index in segment.eigenfunctions})

    def outline(self, sigma: float | None = None, index: int | None = None) -> tuple[Floats, Ints] | None:
        """Return the mesh that gave eigenvalue `index`, by default the highest; or None if no mesh is stored.

        The mesh is the points along each element edge (edges, points, d), and the number of the boundary part that
        each edge lies on (edges,), which is -1 for an interior edge.
        """
        segments = self.segments if sigma is None else self._segments_of(self.find_sigma(sigma))
        candidates = [
            segment
            for segment in segments
            if segment.has_outline and (index is None or index in segment.spectrum.indices)
        ]
        if not candidates:
            return None
        highest = max(candidates, key=lambda candidate: candidate.spectrum.indices.max(initial=0))
        edges, parts = highest.read_datasets(["outline/edges", "outline/parts"])
        return edges, parts

    def _segments_of(self, sigma: float) -> list[Segment]:
        return [segment for segment in self.segments if segment.spectrum.sigma == sigma]

    def _describe_inaccurate(self, spectrum: Spectrum, sigma: float) -> str:
        """Word the warning about eigenvalues outside the tolerance, with the first advice that the solver stored."""
        bad = spectrum.indices[~spectrum.good]
        advice = [entry["advice"] for entry in self.certificates(sigma) if entry["last"] >= bad[0]]
        return (
            f"{self.path}, sigma = {describe_sigma(sigma)}: {len(bad)} of {len(spectrum)} eigenvalues are outside "
            f"the tolerance {spectrum.tolerance:g}, with estimated errors up to {spectrum.errors.max():.1e}: "
            f"indices {describe_ranges(ranges_of(bad), 4)}. {next(filter(None, advice), '')}".rstrip()
        )

    def _how_to_resume(self) -> str:
        folder = self.path if self.path.is_dir() else self.path.parent
        return f"To resume, repeat the command `parsem solve ... -o {shlex.quote(str(folder))}`."
