"""Poincaré-Husimi functions of a plane domain's eigenfunctions, and a measure of their localisation.

A point of the boundary's phase space is an arc length s and a tangential momentum p: the sine of the angle between a
ray and the normal. For the wavenumber k, the Husimi function of a boundary function f is

    h(s, p) = |∮ f(t) exp(-ikp(t - s) - k(t - s)²/2b) dt|²,

with the Gaussian made periodic on each loop of the boundary. The length b is the perimeter over 2π, so h does not
depend on the unit of length. The integral is a short sum over the Fourier coefficients of f, in which the Gaussian
becomes exp(-b(κ - kp)²/2k) at the frequency κ.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from postprocess.arrays import Floats, Ints
from postprocess.boundary_functions import Traces, traces_of
from postprocess.errors import InputError
from postprocess.ranges import describe_ranges, ranges_of
from postprocess.spectrum import Spectrum, SpectrumLike, as_spectrum

# The Gaussian is cut off at so many of its widths √(k/b) beyond κ = ±k. Its square is then exp(-16).
GAUSSIAN_WIDTHS = 4
# Grid cells per width of the Gaussian, in s and in p. Tuning choices: the first gives the localisation to about 1e-3.
CELLS_FOR_MEASURES, CELLS_FOR_FIGURES = 2, 8
FEWEST_CELLS = 32
# A level with k·perimeter below this, such as the Neumann ground state, has no direction of travel. A heuristic choice,
# well above what the eigenvalue's error gives.
LEAST_PHASE = 1e-2


@dataclass(frozen=True)
class Husimi:
    """The Poincaré-Husimi function of one level, on a grid of cells. `husimi` returns it, and `plot` draws it.

    Attributes
    ----------
    index : int
        The index of the level, from 1.
    eigenvalue : float
        Its eigenvalue.
    edges : ndarray, shape (columns + 1,)
        The cells' edges in arc length. The outer boundary comes first, anticlockwise, and then the holes.
    p : ndarray, shape (rows,)
        The cells' middles in the tangential momentum, which runs from -1 to 1.
    values : ndarray, shape (rows, columns)
        The function, whose integral over s and p is 1.
    parts : list of (str, float)
        The name of each stretch of the boundary, and the arc length at which it starts.

    Examples
    --------
    A mode of the disk with the angular number m has its peaks at p = ±m/k:

    >>> import postprocess
    >>> spectrum = postprocess.load_run("runs/disk").spectrum(sigma=1)
    >>> h = postprocess.husimi(spectrum, 500)
    >>> peak = abs(h.p[h.values.mean(axis=1).argmax()])
    >>> bool(abs(peak - abs(spectrum.labels["m"][499]) / h.eigenvalue**0.5) < 0.02)
    True
    """

    index: int
    eigenvalue: float
    edges: Floats = field(repr=False)
    p: Floats = field(repr=False)
    values: Floats = field(repr=False)
    parts: list[tuple[str, float]] = field(repr=False)

    @property
    def s(self) -> Floats:
        """The cells' middles in arc length."""
        return (self.edges[1:] + self.edges[:-1]) / 2

    @property
    def localisation(self) -> float:
        """The share of the phase space that the function covers: exp(-∫h ln h) over its area. Small is localised."""
        entropy = -self._integral(self.values * np.log(np.maximum(self.values, 1e-300)))
        return math.exp(entropy) / (2 * float(self.edges[-1]))

    @property
    def mean_momentum(self) -> float:
        """The mean of |p|: near 0 for rays that hit the wall head on, and near 1 for those that creep along it."""
        return self._integral(self.values * np.abs(self.p)[:, None])

    def _integral(self, values: Floats) -> float:
        return 2 * float(values.mean(axis=0) @ np.diff(self.edges))


def husimi(spectrum: SpectrumLike, index: int) -> Husimi:
    """Compute the Poincaré-Husimi function of one level of a plane domain.

    The boundary function is u, and (∂u/∂n)/k on a Dirichlet part. The wavenumber is k = √(λ - mean V).

    Parameters
    ----------
    spectrum : Spectrum
        From `Run.spectrum` or `parsem.solve`, solved with its boundary functions.
    index : int
        The index of the level, from 1.

    Returns
    -------
    Husimi

    Raises
    ------
    InputError
        If the level or its boundary function is not stored, or if λ does not exceed the mean of V.

    Examples
    --------
    >>> import postprocess
    >>> h = postprocess.husimi(postprocess.load_run("runs/disk").spectrum(sigma=1), 500)
    >>> h.values.shape == (len(h.p), len(h.s)), round(float(h.edges[-1]), 4)
    (True, 6.2832)
    """
    whole = as_spectrum(spectrum, "spectrum")
    if not isinstance(index, int | np.integer):
        raise InputError(f"index must be one whole number, not {index!r}.")
    level = whole.take(whole.indices == index)
    if not len(level):
        raise InputError(f"The spectrum has no level {index}, only {describe_ranges(ranges_of(whole.indices))}.")
    for function in _husimi_functions(level, CELLS_FOR_FIGURES):
        return function
    raise InputError(
        f"Level {index} has no Husimi function: its eigenvalue does not exceed the mean of the potential, so it has no "
        "wavenumber. Choose a higher one."
    )


def localisation(spectrum: SpectrumLike) -> Floats:
    """Compute, for every level, the share of the boundary's phase space that its Husimi function covers.

    It is exp(-∫h ln h) over the area of the phase space, and lies in (0, 1]. A chaotic state has about 0.6, and one
    that follows a single orbit or torus has much less.

    Parameters
    ----------
    spectrum : Spectrum
        From `Run.spectrum` or `parsem.solve`, solved with its boundary functions.

    Returns
    -------
    ndarray
        One number per eigenvalue. It is NaN where λ does not exceed the mean of V.

    Raises
    ------
    InputError
        If a boundary function is not stored.

    Examples
    --------
    Each mode of the disk keeps to one value of |p|, so none covers much:

    >>> import postprocess
    >>> spectrum = postprocess.load_run("runs/disk").spectrum(sigma=1, indices=(1901, 2000))
    >>> bool(postprocess.localisation(spectrum).max() < 0.35)
    True
    """
    return phase_space_measures(as_spectrum(spectrum, "spectrum"))[0]


def phase_space_measures(spectrum: Spectrum) -> Floats:
    """Return (2, levels): the `localisation` and the `mean_momentum` of each level's Husimi function, or NaN."""
    measures = np.full((2, len(spectrum)), np.nan)
    for function in _husimi_functions(spectrum, CELLS_FOR_MEASURES):
        measures[:, np.searchsorted(spectrum.indices, function.index)] = function.localisation, function.mean_momentum
    return measures


def _husimi_functions(spectrum: Spectrum, cells_per_width: int) -> Iterator[Husimi]:
    """Yield the Husimi function of each level that has a wavenumber, in any order."""
    potential = spectrum.measures.potential_mean if spectrum.measures else 0.0
    for traces in traces_of(spectrum.boundary_functions, spectrum.indices):
        perimeter = float(traces.weights.sum())
        eigenvalues = spectrum.eigenvalues[np.searchsorted(spectrum.indices, traces.first) :][: len(traces.values)]
        wavenumbers = np.sqrt(np.maximum(eigenvalues - potential, 0))
        rows = np.flatnonzero(wavenumbers * perimeter > LEAST_PHASE)
        if not len(rows):
            continue
        values = traces.values[rows] / np.where(traces.dirichlet, wavenumbers[rows, None], 1)
        b = perimeter / (2 * math.pi)
        lengths = np.bincount(traces.loop, traces.weights)
        series = [
            _fourier_series(traces, values, loop, _highest_order(wavenumbers.max(), b, length))
            for loop, length in enumerate(lengths)
        ]
        parts = _stretches(traces, spectrum.parts)
        for row, *coefficients in zip(rows.tolist(), *series, strict=True):
            grid = _on_grid(coefficients, lengths, wavenumbers[row], b, cells_per_width)
            yield Husimi(traces.first + row, float(eigenvalues[row]), *grid, parts)


def _highest_order(k: float, b: float, length: float) -> int:
    """Return the highest Fourier order on a loop that the Husimi function feels."""
    return math.floor((k + GAUSSIAN_WIDTHS * math.sqrt(k / b)) * length / (2 * math.pi))


def _fourier_series(traces: Traces, values: Floats, loop: int, order: int) -> np.ndarray:
    """Return (levels, order + 1): the mean of f(s) exp(-2πims/length) over a loop, for m = 0 to `order`."""
    here = traces.loop == loop
    length = traces.weights[here].sum()
    waves = np.exp(-2j * math.pi / length * np.outer(traces.arc_length[here], np.arange(order + 1)))
    return (values[:, here] * (traces.weights[here] / length)) @ waves


def _on_grid(
    series: list[np.ndarray], lengths: Floats, k: float, b: float, cells_per_width: int
) -> tuple[Floats, Floats, Floats]:
    """Return the edges in s, the momenta and the normalised values, from one level's Fourier series on each loop."""
    half = max(FEWEST_CELLS // 2, math.ceil(cells_per_width * math.sqrt(k * b)))
    p = (np.arange(half) + 0.5) / half  # f is real, so h is even in p
    edges, blocks = [np.zeros(1)], []
    for coefficients, length in zip(series, lengths, strict=True):
        count = max(FEWEST_CELLS, math.ceil(cells_per_width * length * math.sqrt(k / b)))
        # Each momentum feels fewer than `count` orders, round its own. Shifting them all changes only the sum's phase.
        step = 2 * math.pi / length
        orders: Ints = np.rint(k * p / step).astype(int)[:, None] + np.arange(count) - count // 2
        terms = np.append(coefficients, 0)[np.minimum(np.abs(orders), len(coefficients))]
        terms = np.where(orders < 0, terms.conj(), terms) * np.exp(-b / (2 * k) * (step * orders - k * p[:, None]) ** 2)
        to_middles = np.exp(1j * math.pi / count * np.arange(count))
        blocks.append(np.abs(np.fft.ifft(terms * to_middles) * count) ** 2)
        edges.append(edges[-1][-1] + np.linspace(0, length, count + 1)[1:])
    all_edges, values = np.concatenate(edges), np.concatenate(blocks, axis=1)
    values /= 2 * values.mean(axis=0) @ np.diff(all_edges) + 1e-300
    return all_edges, np.concatenate([-p[::-1], p]), np.concatenate([values[::-1], values])


def _stretches(traces: Traces, names: tuple[str, ...]) -> list[tuple[str, float]]:
    """Return the name of each stretch of one part on one loop, and the arc length at which it starts."""
    starts = np.flatnonzero(np.diff(traces.part, prepend=-1) | np.diff(traces.loop, prepend=-1))
    before = np.cumsum(traces.weights) - traces.weights
    return [(names[traces.part[start]], float(before[start])) for start in starts]
