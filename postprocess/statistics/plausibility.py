"""Warnings that a plain list has lost an eigenvalue, or is not what it is taken for.

A run needs none of this, since its inertia counts prove that nothing is missing. The thresholds are heuristic choices:
they decide only whether there is a warning, and change no result.
"""

import numpy as np

from postprocess.errors import warn
from postprocess.measures import Measures
from postprocess.spectrum import Spectrum
from postprocess.statistics.gaps import Gaps
from postprocess.statistics.weyl import weyl_count

FEWEST_FOR_WEYL = 30  # with fewer eigenvalues, the terms that Weyl's law leaves out are too large
WEYL_FACTOR = 1.3  # by which the count may differ from the law
# The gaps are averaged over windows of this fraction of the list, within these numbers of gaps.
WINDOWS_PER_LIST, SHORTEST_WINDOW, LONGEST_WINDOW = 16, 5, 300
# In mean spacings: the size of a step that one to three lost eigenvalues make, and the most that the windows' means may
# scatter if such a step is to stand out.
SMALLEST_STEP, LARGEST_STEP = 0.7, 3.5
LARGEST_SCATTER = 0.14
DEVIATION_PER_MEDIAN = 1.5  # a normal variable's standard deviation is 1.48 times the median of its absolute value


def check_weyl(name: str, spectrum: Spectrum, measures: Measures) -> None:
    """Warn if the index of a list's last eigenvalue is far from Weyl's law."""
    if measures.potential_mean > spectrum.eigenvalues[-1]:
        return  # the potential confines these states, and the law does not apply
    count = int(spectrum.indices[-1])
    expected = float(weyl_count(spectrum.eigenvalues[-1:], measures, spectrum.sigma or 0.0)[0])
    if count >= FEWEST_FOR_WEYL and not count / WEYL_FACTOR < expected < count * WEYL_FACTOR:
        warn(
            f"{name} has {count} eigenvalues where Weyl's law has {expected:.0f}. Check --dimension, --volume and "
            "--sigma, and that the list has every symmetry class and every copy. If it holds k, give --wavenumbers."
        )


def check_gaps(gaps: Gaps, neumann: Spectrum) -> None:
    """Warn if the gaps of two lists all vanish, if some have the wrong sign, or if their local mean has a step."""
    values = gaps.gaps
    within_errors = np.abs(values) <= gaps.gap_errors
    sign = np.sign(np.median(values) if gaps.sigma is None else gaps.sigma)
    if within_errors.all() and gaps.sigma != 0:
        warn("Every gap is zero within the errors. Is the same list given twice?")
    elif len(wrong := gaps.indices[(sign * values < 0) & ~within_errors]):
        side = "negative" if sign > 0 else "positive"
        warn(
            f"{len(wrong)} of {len(values)} gaps, from n = {wrong[0]} on, are {side}, "
            "although every gap has the sign of sigma. The lists may be swapped, one may lack an eigenvalue or have a "
            "false one, or their errors may exceed --error."
        )
    elif (index := _find_step(gaps, neumann)) is not None:
        warn(
            f"Near n = {index} the gaps step by a level spacing or more, as they do where one list lacks an eigenvalue "
            "or has a false one. Check the lists there, or stop short of it with --indices."
        )


def _find_step(gaps: Gaps, neumann: Spectrum) -> int | None:
    """Return the index at which the mean gap of the next window differs from that of the last by about a spacing.

    A lost eigenvalue shifts every later pair by one index, and so every later gap by one spacing on average. Return
    None if there is no such step, or if the means scatter too much to tell.
    """
    window = int(np.clip(len(gaps.gaps) // WINDOWS_PER_LIST, SHORTEST_WINDOW, LONGEST_WINDOW))
    positions = np.arange(2 * window, len(gaps.gaps) - window)  # the first gaps still rise towards their limit
    if len(positions) < 4 * window:
        return None
    levels = neumann.eigenvalues[np.isin(neumann.indices, gaps.indices)]
    spacings = (levels[positions + window] - levels[positions - window]) / (2 * window)
    if not (spacings > 0).all():
        return None
    sums = np.r_[0, np.cumsum(gaps.gaps)]
    steps = np.abs(sums[positions + window] - 2 * sums[positions] + sums[positions - window]) / (window * spacings)
    scatter = DEVIATION_PER_MEDIAN * np.median(steps)
    if SMALLEST_STEP < steps.max() < LARGEST_STEP and scatter < LARGEST_SCATTER:
        return int(gaps.indices[positions[steps.argmax()]])
    return None
