"""The level statistics of a spectrum, or of one symmetry class of it. A level is an eigenvalue."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from postprocess.arrays import Bools, Floats, Ints
from postprocess.errors import InputError, flag_or_keyword, warn
from postprocess.measures import Measures
from postprocess.spectrum import (
    Spectrum,
    SpectrumLike,
    about_sigma,
    as_eigenvalues,
    as_spectrum,
    describe_sigma,
    is_spectrum,
)
from postprocess.statistics import correlations
from postprocess.statistics.rates import Fit
from postprocess.statistics.spacing_laws import berry_robnik_survival, brody_survival, fit_spacing_law
from postprocess.statistics.symmetry_classes import describe_mixture, in_class
from postprocess.statistics.unfolding import fit_counting_function
from postprocess.statistics.weyl import weyl_count

FEWEST_LEVELS = 3  # one ratio needs two spacings
# The other constants are heuristic choices.
FEWEST_FOR_CORRELATIONS = 50
WINDOW_LENGTHS = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20, 30, 40, 50)  # in mean spacings
FEWEST_WINDOWS = 25  # must fit in the spectrum; in longer windows the unfolding damps the fluctuations
FEWEST_BATCHES, MOST_BATCHES, SHORTEST_BATCH = 3, 50, 10  # for the standard error of the mean ratio

LONGEST_ORBIT = 4  # in diameters of the domain
BIN_PHASE = 0.25  # the bin width in k times the longest orbit: binning changes a phase kℓ by half of this at most
MOST_BINS = 2**19  # if more were needed, the length spectrum is that of the lower levels
ZERO_PADDING = 4  # samples the length spectrum finely enough to place its peaks
LOWEST_PEAK = 0.15  # relative to the highest; the ripples of the taper and of the unfolding stay below it
SHORTEST_ORBIT = 2  # in peak widths; what the unfolding leaves of the smooth part lies below it

# Two levels are copies of a multiple eigenvalue if their spacing is within their errors, which count as at least
# ROUNDING_ERROR times the level, and is also below TINY_SPACING times the mean spacing.
ROUNDING_ERROR = 1e-14
TINY_SPACING = 1e-4
NOTABLE_COPIES = 5e-4  # the fraction of copies above which there is a warning


@dataclass(frozen=True)
class Levels:
    """The statistics of a sequence of levels. `level_statistics` returns it, and each is computed on first use.

    The short-range statistics are `spacings`, `ratios`, `mean_ratio` and the fits `brody` and `berry_robnik`. The
    long-range ones are `number_variance`, `rigidity`, `form_factor` and `length_spectrum`; each is a pair of arrays
    (x, y), empty for fewer than 50 levels.

    Attributes
    ----------
    eigenvalues : ndarray
        The levels, ascending. The copies of a multiple eigenvalue are exactly equal.
    indices : ndarray of int
        Their indices in the whole spectrum.
    measures : Measures or None
        The domain's measures, if they are known.
    sigma : float or None
        The Robin coefficient, if it is known.
    is_whole_spectrum : bool
        Whether no class was chosen and no copy was dropped, so that Weyl's law applies.
    warnings : tuple of str
        What distorts the statistics, such as a mixture of symmetry classes.

    Examples
    --------
    The levels n² are evenly spaced once they are unfolded, so their rigidity is the least possible, 1/12:

    >>> import numpy as np, postprocess
    >>> levels = postprocess.level_statistics(np.arange(1, 3000) ** 2)
    >>> levels.spacings[:3].round(6)
    array([1., 1., 1.])
    >>> lengths, rigidity = levels.rigidity
    >>> print(f"{lengths[-1]:g} {rigidity[-1]:.3f}")
    50 0.083
    """

    eigenvalues: Floats
    indices: Ints
    measures: Measures | None = None
    sigma: float | None = None
    is_whole_spectrum: bool = True
    warnings: tuple[str, ...] = ()

    def __repr__(self) -> str:
        sigma = "" if self.sigma is None else f" sigma = {describe_sigma(self.sigma)},"
        return f"<Levels,{sigma} {len(self.indices)} from n = {self.indices[0]} to {self.indices[-1]}>"

    @cached_property
    def wavenumbers(self) -> Floats:
        """The wavenumbers k = √(λ - λ₀), where λ₀ is the mean of V, or the lowest level if that is lower."""
        origin = min(self.measures.potential_mean if self.measures else 0.0, self.eigenvalues[0])
        return np.sqrt(self.eigenvalues - origin)

    @cached_property
    def weyl(self) -> Floats | None:
        """Weyl's law at each level. None without the measures, or if the levels are not the whole spectrum."""
        if self.measures is None or not self.is_whole_spectrum:
            return None
        return weyl_count(self.eigenvalues, self.measures, self.sigma or 0.0)

    @property
    def weyl_remainder(self) -> Floats | None:
        """The counting function at the middle of each step, n - 1/2, minus Weyl's law."""
        return None if self.weyl is None else self.indices - 0.5 - self.weyl

    @cached_property
    def unfolded(self) -> Floats:
        """The levels mapped by a smooth fit to their counting function, so that their mean spacing is 1."""
        return np.maximum.accumulate(self._smooth_count(self.wavenumbers))

    @property
    def spacings(self) -> Floats:
        """The differences of neighbouring unfolded levels."""
        return np.diff(self.unfolded)

    @cached_property
    def brody(self) -> Fit:
        """The fitted exponent β of Brody's law of the spacings: 0 for Poisson levels and 1 for Wigner's surmise."""
        return fit_spacing_law(brody_survival, self.spacings, (int(self.indices[0]), int(self.indices[-1])))

    @cached_property
    def berry_robnik(self) -> Fit:
        """The fitted regular fraction of Berry and Robnik's law: 1 for Poisson levels and 0 for Wigner's surmise."""
        return fit_spacing_law(berry_robnik_survival, self.spacings, (int(self.indices[0]), int(self.indices[-1])))

    @cached_property
    def ratios(self) -> Floats:
        """The smaller of each two neighbouring spacings divided by the larger, which needs no unfolding.

        Two neighbouring spacings that are both zero have no ratio.
        """
        spacings = np.diff(self.eigenvalues)
        smaller, larger = np.minimum(spacings[1:], spacings[:-1]), np.maximum(spacings[1:], spacings[:-1])
        return smaller[larger > 0] / larger[larger > 0]

    @property
    def mean_ratio(self) -> float:
        """The mean of `ratios`: 0.386 for Poisson levels and 0.531 for the Gaussian orthogonal ensemble."""
        return float(self.ratios.mean())

    @property
    def mean_ratio_error(self) -> float:
        """The standard error of `mean_ratio`, or NaN for fewer than 30 ratios.

        It comes from the means of batches, because neighbouring ratios share a spacing and are correlated.
        """
        batches = min(MOST_BATCHES, len(self.ratios) // SHORTEST_BATCH)
        if batches < FEWEST_BATCHES:
            return math.nan
        means = [batch.mean() for batch in np.array_split(self.ratios, batches)]
        return float(np.std(means, ddof=1) / batches**0.5)

    @property
    def window_lengths(self) -> Floats:
        """The lengths L, in mean spacings, at which there are enough levels for the long-range statistics."""
        lengths = np.array(WINDOW_LENGTHS)
        span = self.unfolded[-1] - self.unfolded[0]
        return lengths[(lengths <= span / FEWEST_WINDOWS) & (len(self.eigenvalues) >= FEWEST_FOR_CORRELATIONS)]

    @cached_property
    def number_variance(self) -> tuple[Floats, Floats]:
        """Lengths L, and the variance Σ²(L) of the number of unfolded levels in a window of that length."""
        lengths = self.window_lengths
        return lengths, np.array([correlations.number_variance(self.unfolded, length) for length in lengths])

    @cached_property
    def rigidity(self) -> tuple[Floats, Floats]:
        """Lengths L, and the mean square distance Δ₃(L) of the counting function from a line over such a window."""
        lengths = self.window_lengths
        return lengths, np.array([correlations.rigidity(self.unfolded, length) for length in lengths])

    @cached_property
    def form_factor(self) -> tuple[Floats, Floats]:
        """Times τ, in Heisenberg times, and the form factor K(τ): the power spectrum of the unfolded levels."""
        return correlations.form_factor(self.unfolded) if len(self.window_lengths) else (np.zeros(0), np.zeros(0))

    @cached_property
    def length_spectrum(self) -> tuple[Floats, Floats]:
        """Lengths ℓ, and |Σ w(k_n) exp(i k_n ℓ)| without its smooth part, for a Hann taper w.

        Its peaks lie at the lengths of the billiard's periodic orbits. The levels are binned in k, for an FFT.
        """
        if not len(self.window_lengths):
            return np.zeros(0), np.zeros(0)
        k = self.wavenumbers
        longest = LONGEST_ORBIT * self._diameter()
        bin_width = BIN_PHASE / longest
        bins = min(MOST_BINS, max(2, int((k[-1] - k[0]) / bin_width)))
        edges = k[0] + bin_width * np.arange(1 + bins)
        fluctuations = np.diff(np.searchsorted(k, edges) - self._smooth_count(edges))
        size = ZERO_PADDING * 2 ** math.ceil(math.log2(bins))
        lengths = 2 * np.pi * np.fft.rfftfreq(size, bin_width)
        amplitudes = np.abs(np.fft.rfft(fluctuations * np.hanning(bins), size))
        return lengths[lengths <= longest], amplitudes[lengths <= longest]

    def orbit_lengths(self, count: int = 6) -> Floats:
        """Return the positions of the highest peaks of `length_spectrum`, ascending: at most `count` of them."""
        lengths, heights = self.length_spectrum
        peaks = 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
        is_high = heights[peaks] > LOWEST_PEAK * heights.max(initial=0)
        peaks = peaks[is_high & (lengths[peaks] > SHORTEST_ORBIT * self.peak_width)]
        return np.sort(lengths[peaks[np.argsort(-heights[peaks])[:count]]])

    @property
    def peak_width(self) -> float:
        """The width 4π/(k_max - k_min) of a peak of `length_spectrum` at half its height. Closer orbits merge."""
        return float(4 * np.pi / (self.wavenumbers[-1] - self.wavenumbers[0]))

    @cached_property
    def _smooth_count(self) -> Callable[[Floats], Floats]:
        return fit_counting_function(self.wavenumbers)

    def _diameter(self) -> float:
        """Return the domain's diameter; failing that, the one of a cube of its volume or a square with its levels."""
        if self.measures is None:
            return float(np.sqrt(8 * np.pi * self.indices[-1]) / self.wavenumbers[-1])
        d = self.measures.dimension
        return self.measures.diameter or d**0.5 * self.measures.volume ** (1 / d)


def level_statistics(
    eigenvalues: SpectrumLike | ArrayLike,
    *,
    distinct: bool = False,
    symmetry_class: Mapping[str, int | str] | None = None,
) -> Levels:
    """Compute the spacings and correlations of a spectrum, or of an array of eigenvalues.

    Parameters
    ----------
    eigenvalues : Spectrum, or array_like of shape (n,)
        A spectrum from `parsem.solve` or `Run.spectrum`, which also gives Weyl's law. Or at least three consecutive
        eigenvalues of a spectrum or of one symmetry class, in any order.
    distinct : bool, optional
        Whether a multiple eigenvalue counts once.
    symmetry_class : dict, optional
        Keeps the levels of a spectrum whose labels have these values: an integer, "even" or "odd". An example is
        ``{"parity1": "odd"}``.

    Returns
    -------
    Levels

    Raises
    ------
    InputError
        If a value is not finite, or fewer than three are distinct.

    Warns
    -----
    DataWarning
        If multiple eigenvalues or a mixture of symmetry classes distort the statistics.

    Examples
    --------
    The disk is integrable, so its distinct levels are close to Poisson's mean ratio of 0.386:

    >>> import postprocess
    >>> eigenvalues = postprocess.load_run("runs/disk").spectrum(sigma=1).eigenvalues
    >>> levels = postprocess.level_statistics(eigenvalues, distinct=True)
    >>> print(f"{levels.mean_ratio:.1f} +- {levels.mean_ratio_error:.2f}")
    0.4 +- 0.01
    """
    classes = [(str(name).lower(), str(value).lower()) for name, value in (symmetry_class or {}).items()]
    if not all(re.fullmatch(r"-?\d+|even|odd", value) for _, value in classes):
        raise InputError(f"The values of symmetry_class must be integers, 'even' or 'odd', unlike {symmetry_class}.")
    if is_spectrum(eigenvalues):
        return levels_of(as_spectrum(eigenvalues, "eigenvalues"), classes, distinct)
    values = np.sort(as_eigenvalues(eigenvalues, "eigenvalues"))
    return levels_of(Spectrum(None, np.arange(1, len(values) + 1), values, np.zeros(len(values))), classes, distinct)


def levels_of(spectrum: Spectrum, classes: Sequence[tuple[str, str]] = (), distinct: bool = False) -> Levels:
    """Return the levels of a spectrum, and warn of whatever would distort their statistics.

    `classes` keeps one symmetry class: it pairs labels with an integer, "even" or "odd". With `distinct`, a multiple
    eigenvalue counts once.
    """
    spectrum.require_consecutive()
    for label, wanted in classes:
        spectrum = spectrum.take(in_class(spectrum, label, wanted))
    if len(spectrum) < FEWEST_LEVELS:
        raise InputError(f"Level statistics need at least {FEWEST_LEVELS} levels, and there are {len(spectrum)}.")
    order = np.argsort(spectrum.eigenvalues, kind="stable")
    values = spectrum.eigenvalues[order]
    is_first = _first_copies(values, spectrum.absolute_errors[order])
    if (count := is_first.sum()) < FEWEST_LEVELS:
        raise InputError(f"Level statistics need at least {FEWEST_LEVELS} distinct levels, and there are {count}.")

    messages = [mixture] if (mixture := describe_mixture(spectrum)) else []
    if not distinct and (copies := len(values) - count) > NOTABLE_COPIES * len(values):
        messages.append(
            f"{copies} of {len(values)} levels repeat a multiple eigenvalue, which adds zero spacings and lowers the "
            f"mean ratio. Choose a {flag_or_keyword('--class', 'symmetry_class')}, or count each once with "
            f"{flag_or_keyword('--distinct', 'distinct=True')}."
        )
    for message in messages:
        warn(about_sigma(spectrum.sigma, message))

    values = values[is_first][np.cumsum(is_first) - 1]  # every copy takes the value of the first
    kept = is_first | (not distinct)
    is_whole = not classes and bool(kept.all())
    return Levels(values[kept], spectrum.indices[kept], spectrum.measures, spectrum.sigma, is_whole, tuple(messages))


def _first_copies(values: Floats, errors: Floats) -> Bools:
    """Mark each of some ascending levels that is not a copy of the one before it. The errors are absolute.

    Error estimates are upper bounds, so a spacing within them makes a copy only if it is also tiny beside the mean one.
    """
    errors = np.maximum(errors, ROUNDING_ERROR * np.abs(values))
    mean_spacing = (values[-1] - values[0]) / len(values)
    return np.r_[True, np.diff(values) > np.minimum(errors[1:] + errors[:-1], TINY_SPACING * mean_spacing)]


def density(samples: Floats, top: float, bins: int) -> tuple[Floats, Floats]:
    """Return the bin centres and the heights of a histogram on [0, top]. Samples beyond `top` count in its norm."""
    counts, edges = np.histogram(samples, bins, (0, top))
    return (edges[1:] + edges[:-1]) / 2, counts * bins / (top * len(samples))
