"""Level statistics of one spectrum, or of one symmetry class of it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from postprocess.arrays import Floats, Ints
from postprocess.errors import InputError, warn
from postprocess.spectrum import Measures, Spectrum
from postprocess.statistics import correlations
from postprocess.statistics.unfolding import smooth_staircase
from postprocess.statistics.weyl import weyl_count

FEWEST_LEVELS = 3
FEWEST_FOR_CORRELATIONS = 50
WINDOWS_IN_SPECTRUM = 25  # unfolding damps the fluctuations in windows longer than this share
LOWEST_PEAK = 0.15  # of the highest; the ripples of the taper and of the unfolding stay below it
MOST_CELLS = 2**19  # in k; where more are needed, the length spectrum is that of the lower levels


@dataclass(frozen=True)
class Levels:
    eigenvalues: Floats  # ascending, with the copies of a multiple one made equal
    indices: Ints  # in the whole spectrum
    measures: Measures | None = None
    sigma: float | None = None
    whole: bool = True  # no class was chosen and no copy dropped, so Weyl's law applies
    cautions: tuple[str, ...] = ()

    @cached_property
    def wavenumbers(self) -> Floats:
        """k = √(λ - mean V), or from the lowest level if that is lower."""
        origin = min(self.measures.potential_mean if self.measures else 0.0, self.eigenvalues[0])
        return np.sqrt(self.eigenvalues - origin)

    @cached_property
    def weyl(self) -> Floats | None:
        if self.measures is None or not self.whole:
            return None
        return weyl_count(self.eigenvalues, self.measures, self.sigma or 0.0)

    @property
    def weyl_remainder(self) -> Floats | None:
        """At each eigenvalue, from the middle of its step."""
        return None if self.weyl is None else self.indices - 0.5 - self.weyl

    @cached_property
    def _staircase(self) -> Callable[[Floats], Floats]:
        return smooth_staircase(self.wavenumbers)

    @cached_property
    def unfolded(self) -> Floats:
        return np.maximum.accumulate(self._staircase(self.wavenumbers))

    @property
    def spacings(self) -> Floats:
        return np.diff(self.unfolded)

    @cached_property
    def ratios(self) -> Floats:
        """min(r, 1/r) of neighbouring spacings, which needs no unfolding. Two zero spacings have no ratio."""
        steps = np.diff(self.eigenvalues)
        small, large = np.minimum(steps[1:], steps[:-1]), np.maximum(steps[1:], steps[:-1])
        return small[large > 0] / large[large > 0]

    @property
    def mean_ratio(self) -> float:
        return float(self.ratios.mean())

    @property
    def mean_ratio_error(self) -> float:
        """The standard error, from the means of batches, since neighbouring ratios share a spacing."""
        batches = min(50, len(self.ratios) // 10)
        if batches < 3:
            return math.nan
        return float(np.std([part.mean() for part in np.array_split(self.ratios, batches)], ddof=1) / batches**0.5)

    @property
    def window_lengths(self) -> Floats:
        """In mean spacings; none if the levels are too few."""
        lengths = np.array([0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 5, 7, 10, 15, 20, 30, 40, 50])
        count = len(self.eigenvalues)
        span = self.unfolded[-1] - self.unfolded[0]
        return lengths[(lengths <= span / WINDOWS_IN_SPECTRUM) & (count >= FEWEST_FOR_CORRELATIONS)]

    @cached_property
    def number_variance(self) -> tuple[Floats, Floats]:
        lengths = self.window_lengths
        return lengths, np.array([correlations.number_variance(self.unfolded, length) for length in lengths])

    @cached_property
    def rigidity(self) -> tuple[Floats, Floats]:
        lengths = self.window_lengths
        return lengths, np.array([correlations.rigidity(self.unfolded, length) for length in lengths])

    @cached_property
    def form_factor(self) -> tuple[Floats, Floats]:
        return correlations.form_factor(self.unfolded) if len(self.window_lengths) else (np.zeros(0), np.zeros(0))

    @cached_property
    def length_spectrum(self) -> tuple[Floats, Floats]:
        """Lengths ℓ, and |Σ w(k) exp(ikℓ)| less its smooth part, for a Hann taper w. Peaks are periodic orbits."""
        if not len(self.window_lengths):
            return np.zeros(0), np.zeros(0)
        k = self.wavenumbers
        longest = 4 * self._domain_size()
        cell = 0.25 / longest  # moving a level to the middle of its cell turns its phase by 1/8 at most
        edges = k[0] + cell * np.arange(1 + min(MOST_CELLS, max(2, int((k[-1] - k[0]) / cell))))
        excess = np.diff(np.searchsorted(k, edges) - self._staircase(edges))
        size = 4 * 2 ** math.ceil(math.log2(len(excess)))
        lengths = 2 * np.pi * np.fft.rfftfreq(size, cell)
        amplitudes = np.abs(np.fft.rfft(excess * np.hanning(len(excess)), size))
        return lengths[lengths <= longest], amplitudes[lengths <= longest]

    def orbit_lengths(self, count: int = 6) -> Floats:
        """The places of the highest peaks of the length spectrum, ascending."""
        lengths, heights = self.length_spectrum
        peaks = 1 + np.flatnonzero((heights[1:-1] > heights[:-2]) & (heights[1:-1] >= heights[2:]))
        # What the unfolding leaves of the smooth part lies within a few widths of 0.
        peaks = peaks[(heights[peaks] > LOWEST_PEAK * heights.max(initial=0)) & (lengths[peaks] > 2 * self.peak_width)]
        return np.sort(lengths[peaks[np.argsort(-heights[peaks])[:count]]])

    @property
    def peak_width(self) -> float:
        """In the length spectrum, at half the height. Orbits that are closer give one peak."""
        return float(4 * np.pi / (self.wavenumbers[-1] - self.wavenumbers[0]))

    def _domain_size(self) -> float:
        if self.measures is None:  # the diameter of a square with as many levels
            return float(np.sqrt(8 * np.pi * self.indices[-1]) / self.wavenumbers[-1])
        d = self.measures.dimension
        return self.measures.diameter or d**0.5 * self.measures.volume ** (1 / d)


def density(samples: Floats, top: float, bins: int) -> tuple[Floats, Floats]:
    """A histogram on [0, top], normalised by all the samples: the middles of its bins, and their heights."""
    counts, edges = np.histogram(samples, bins, (0, top))
    return (edges[1:] + edges[:-1]) / 2, counts * bins / (top * len(samples))


def level_statistics(eigenvalues: ArrayLike, *, distinct: bool = False) -> Levels:
    """From an unbroken stretch of a spectrum, in any order. `distinct` counts a multiple eigenvalue once."""
    values = np.asarray(eigenvalues, float)
    if values.ndim != 1 or not np.isfinite(values).all():
        raise InputError("eigenvalues must be a one-dimensional array of finite numbers.")
    spectrum = Spectrum(None, np.arange(1, len(values) + 1), np.sort(values), np.zeros(len(values)))
    return levels_of(spectrum, None, (), distinct)


def levels_of(
    spectrum: Spectrum, measures: Measures | None, classes: Sequence[tuple[str, str]] = (), distinct: bool = False
) -> Levels:
    """`classes` pairs a label with a whole number, "even" or "odd". Warns of whatever would distort the statistics."""
    spectrum.require_unbroken()
    for label, wanted in classes:
        spectrum = spectrum.take(_in_class(spectrum, label, wanted))
    if len(spectrum) < FEWEST_LEVELS:
        raise InputError(f"Level statistics need at least {FEWEST_LEVELS} levels, and there are {len(spectrum)}.")
    order = np.argsort(spectrum.eigenvalues, kind="stable")
    values = spectrum.eigenvalues[order]
    # Estimates are cautious, so only a spacing that is also tiny beside the usual one makes two levels one.
    blur = np.maximum(spectrum.absolute_errors[order], 1e-14 * np.abs(values))
    usual = (values[-1] - values[0]) / len(values)
    new = np.r_[True, np.diff(values) > np.minimum(blur[1:] + blur[:-1], 1e-4 * usual)]
    if new.sum() < FEWEST_LEVELS:
        raise InputError(f"Level statistics need at least {FEWEST_LEVELS} distinct levels, and there are {new.sum()}.")
    cautions = _mixed_classes(spectrum)
    if not distinct and (copies := np.sum(~new)) > 5e-4 * len(values):
        cautions.append(
            f"{copies} of {len(values)} levels repeat a multiple eigenvalue, which adds zero spacings and lowers the "
            "mean ratio. Choose a --class, or count each once with --distinct."
        )
    for caution in cautions:
        warn(caution)
    kept = new | (not distinct)
    whole = not classes and bool(kept.all())
    values = values[new][np.cumsum(new) - 1]
    return Levels(values[kept], spectrum.indices[kept], measures, spectrum.sigma, whole, tuple(cautions))


def _in_class(spectrum: Spectrum, label: str, wanted: str) -> np.ndarray:
    labels = {name.lower(): values for name, values in spectrum.labels.items()}
    if label not in labels:
        known = f"Its labels are: {', '.join(labels)}" if labels else "It has none, so leave --class out"
        raise InputError(f"--class: this spectrum has no label {label!r}. {known}.")
    values = labels[label]
    if wanted not in ("even", "odd"):
        chosen = values == int(wanted)
    elif label.startswith("parity"):
        chosen = values == (1 if wanted == "even" else -1)
    else:
        chosen = values % 2 == (wanted == "odd")
    if not chosen.any():
        raise InputError(f"--class: no level has {label} = {wanted}. It runs from {values.min()} to {values.max()}.")
    return chosen


def _mixed_classes(spectrum: Spectrum) -> list[str]:
    varying = [name for name, values in spectrum.labels.items() if values.min() < values.max()]
    if parities := [name for name in varying if name.startswith("parity")]:
        example = ",".join(f"{name}=odd" for name in parities)
        return [
            "Symmetry classes are mixed. Levels of different classes do not repel, so the statistics lean towards "
            f"Poisson's. Choose one class, such as --class {example}."
        ]
    if len(varying) > 1:
        example = min(np.unique(spectrum.labels[varying[0]]), key=abs)
        return [
            f"The problem separates, and the classes of its quantum numbers {', '.join(varying)} are mixed: such "
            f"levels do not repel. To keep one class, give for example --class {varying[0]}={example}."
        ]
    return []
