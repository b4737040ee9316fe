"""A run in memory: its problem, what was asked for, and what is there."""

import json
import math
import shlex
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from postprocess.arrays import Floats, Ints
from postprocess.eigenfunction import Eigenfunction
from postprocess.errors import IncompleteError, InputError, warn
from postprocess.reading.pieces import Piece, join
from postprocess.spectrum import (
    Measures,
    Range,
    Spectrum,
    describe_ranges,
    describe_sigma,
    ranges_of,
    uncovered,
    union,
)
from postprocess.statistics.gaps import Gaps, gaps_between

NAMED_SIGMAS = {"neumann": 0.0, "dirichlet": math.inf, "inf": math.inf}


@dataclass(frozen=True, repr=False)
class Run:
    path: Path
    header: dict[str, Any]  # the attributes of run.h5
    requests: dict[float, list[Range]]
    pieces: list[Piece]

    def __repr__(self) -> str:
        return f"Run({str(self.path)!r}, sigmas={self.sigmas})"

    @property
    def problem(self) -> dict[str, Any]:
        return json.loads(self.header["problem"])

    @property
    def measures(self) -> Measures:
        return Measures(**{entry.name: self.header[entry.name] for entry in fields(Measures)})

    @property
    def sigmas(self) -> list[float]:
        return sorted(self.requests)

    def find_sigma(self, sigma: float | str | None) -> float:
        """The run's own value of a sigma that may have been typed with fewer digits. None if it has only one."""
        if not self.sigmas:
            raise IncompleteError(f"{self.path} has no eigenvalues yet. {self._how_to_resume()}")
        known = ", ".join(map(describe_sigma, self.sigmas))
        if sigma is None:
            if len(self.sigmas) > 1:
                raise InputError(f"{self.path} has sigma = {known}. Choose one with --sigma.")
            return self.sigmas[0]
        if isinstance(sigma, str):
            if sigma.lower() not in NAMED_SIGMAS:
                raise InputError(f"sigma must be a number or one of {', '.join(NAMED_SIGMAS)}, not {sigma!r}.")
            sigma = NAMED_SIGMAS[sigma.lower()]
        if sigma in self.requests:
            return self.sigmas[self.sigmas.index(sigma)]
        close = [value for value in self.sigmas if math.isclose(value, sigma, rel_tol=1e-6)]
        if len(close) != 1:
            raise InputError(
                f"{self.path} has no sigma = {describe_sigma(sigma)}, only {known}. Choose another --sigma, or add "
                f"it: repeat the `parsem solve` command with --sigma {describe_sigma(sigma)}."
            )
        return close[0]

    def pieces_of(self, sigma: float) -> list[Piece]:
        return [piece for piece in self.pieces if piece.spectrum.sigma == sigma]

    def require(self, wanted: dict[float, list[Range]]) -> None:
        """Raise IncompleteError unless these indices are there for each sigma."""
        lacks = []
        for sigma, ranges in sorted(wanted.items()):
            held = union(part for piece in self.pieces_of(sigma) for part in ranges_of(piece.spectrum.indices))
            if beyond := uncovered(ranges, held + self.requests[sigma]):
                raise IncompleteError(
                    f"{self.path} was never asked for indices {describe_ranges(beyond)} at sigma = "
                    f"{describe_sigma(sigma)}, only for {describe_ranges(self.requests[sigma])}. Choose among those, "
                    f"or repeat the `parsem solve` command with --indices {beyond[0][0]} {beyond[-1][1]}."
                )
            if missing := uncovered(ranges, held):
                lacks.append(
                    f"sigma = {describe_sigma(sigma)} lacks indices {describe_ranges(missing)} "
                    f"(finished: {describe_ranges(held)})"
                )
        if lacks:
            raise IncompleteError(
                f"{self.path} is incomplete: {'; '.join(lacks)}. {self._how_to_resume()} "
                "To read a finished part now, give --indices FIRST-LAST."
            )

    def spectrum(self, sigma: float | str | None = None, indices: Range | None = None) -> Spectrum:
        """All that was asked for at this sigma, or the indices (first, last). Warns of any outside the tolerance."""
        sigma = self.find_sigma(sigma)
        if indices is not None and not 1 <= indices[0] <= indices[1]:
            raise InputError(f"indices must be (first, last) with 1 <= first <= last, not {indices}.")
        wanted = union([indices] if indices else self.requests[sigma])
        self.require({sigma: wanted})
        chosen = np.concatenate([np.arange(0), *(np.arange(first, last + 1) for first, last in wanted)])
        spectrum = join(self.pieces_of(sigma), chosen, sigma, self.header)
        if not spectrum.good.all():
            bad = spectrum.indices[~spectrum.good]
            advice = [entry["advice"] for entry in self.certificates(sigma) if entry["last"] >= bad[0]]
            warn(
                f"{self.path}, sigma = {describe_sigma(sigma)}: {len(bad)} of {len(spectrum)} eigenvalues are outside "
                f"the tolerance {spectrum.tolerance:g}, with estimated errors up to {spectrum.errors.max():.1e}: "
                f"indices {describe_ranges(ranges_of(bad), 4)}. {next(filter(None, advice), '')}".rstrip()
            )
        return spectrum

    def gaps(self, sigma: float | str, indices: Range | None = None) -> Gaps:
        """The Robin-to-Neumann gaps, on the indices that this sigma and sigma = 0 share."""
        sigma = self.find_sigma(sigma)
        if 0.0 not in self.requests:
            raise InputError(
                f"Gaps need the Neumann spectrum, which {self.path} lacks. Add it: repeat the `parsem solve` "
                f"command with --sigma 0 {describe_sigma(sigma)}."
            )
        self.require({value: [indices] if indices else self.requests[value] for value in (0.0, sigma)})
        return gaps_between(self.spectrum(sigma, indices), self.spectrum(0.0, indices), self.measures)

    def certificates(self, sigma: float) -> list[dict[str, Any]]:
        return [entry for piece in self.pieces_of(sigma) for entry in piece.certificates]

    def stored_eigenfunctions(self, sigma: float) -> list[int]:
        return sorted({index for piece in self.pieces_of(sigma) for index in piece.eigenfunctions})

    def eigenfunction(self, index: int, sigma: float | str | None = None) -> Eigenfunction:
        sigma = self.find_sigma(sigma)
        if index < 1:
            raise InputError(f"Indices start at 1, so there is no eigenfunction {index}.")
        holders = [piece for piece in self.pieces_of(sigma) if index in piece.eigenfunctions]
        if not holders:
            stored = describe_ranges(ranges_of(np.array(self.stored_eigenfunctions(sigma))))
            raise InputError(
                f"{self.path} does not hold eigenfunction {index} for sigma = {describe_sigma(sigma)} (stored: "
                f"{stored}). Repeat the `parsem solve` command with --eigenfunctions {index}."
            )
        eigenvalue = float(self.spectrum(sigma, (index, index)).eigenvalues[0])
        # The widest piece, so that copies of a multiple eigenvalue come from one orthogonal set where they can.
        piece = max(holders, key=lambda holder: len(holder.eigenfunctions))
        with h5py.File(piece.path, "r", locking=False) as file:
            stored_as = file[piece.group][f"eigenfunctions/{index}"]
            degrees, points, values = (stored_as[name][()] for name in ("degrees", "points", "values"))
        return Eigenfunction(index, eigenvalue, degrees, points, values)

    def outline(self, sigma: float | None = None, index: int | None = None) -> tuple[Floats, Ints] | None:
        """The element edges and their parts in the mesh that gave eigenvalue `index`; by default the highest."""
        pieces = self.pieces if sigma is None else self.pieces_of(self.find_sigma(sigma))
        drawn = [piece for piece in pieces if piece.has_outline and (index is None or index in piece.spectrum.indices)]
        if not drawn:
            return None
        piece = max(drawn, key=lambda candidate: candidate.spectrum.indices.max(initial=0))
        with h5py.File(piece.path, "r", locking=False) as file:
            return file[piece.group]["outline/edges"][()], file[piece.group]["outline/parts"][()]

    def _how_to_resume(self) -> str:
        folder = self.path if self.path.is_dir() else self.path.parent
        return f"To resume, repeat the command `parsem solve ... -o {shlex.quote(str(folder))}`."
