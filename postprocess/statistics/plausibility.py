"""Signs that a list has lost an eigenvalue, or is not what it is taken for. A run has its certificate instead."""

import numpy as np

from postprocess.errors import warn
from postprocess.spectrum import Measures, Spectrum
from postprocess.statistics.gaps import Gaps
from postprocess.statistics.weyl import weyl_count

FEWEST_FOR_WEYL = 30
WEYL_FACTOR = 1.3
# In mean spacings: a step in the gaps, and how much their local mean may scatter for it to stand out.
STEP = (0.7, 3.5)
LARGEST_SCATTER = 0.14


def check_weyl(name: str, spectrum: Spectrum, measures: Measures) -> None:
    count = int(spectrum.indices[-1])
    expected = float(weyl_count(spectrum.eigenvalues[-1:], measures, spectrum.sigma or 0.0)[0])
    if count >= FEWEST_FOR_WEYL and not count / WEYL_FACTOR < expected < count * WEYL_FACTOR:
        warn(
            f"{name} has {count} eigenvalues where Weyl's law has {expected:.0f}. Check --dimension, --volume and "
            "--sigma, and that the list has every symmetry class and every copy. If it holds k, give --wavenumbers."
        )


def check_gaps(gaps: Gaps, neumann: Spectrum) -> None:
    values, unsure = gaps.gaps, np.abs(gaps.gaps) <= gaps.gap_errors
    sign = np.sign(np.median(values) if gaps.sigma is None else gaps.sigma)
    if unsure.all() and gaps.sigma != 0:
        warn("Every gap is zero within the errors. Is the same list given twice?")
    elif len(wrong := gaps.indices[(sign * values < 0) & ~unsure]):
        side = "negative" if sign > 0 else "positive"
        warn(
            f"{len(wrong)} of {len(values)} gaps, from n = {wrong[0]} on, are {side}, "
            "although every gap has the sign of sigma. The lists may be swapped, one may lack an eigenvalue or have a "
            "false one, or their errors may exceed --error."
        )
    elif (index := _step(gaps, neumann)) is not None:
        warn(
            f"Near n = {index} the gaps step by a level spacing or more, as they do where one list lacks an eigenvalue "
            "or has a false one. Check the lists there, or stop short of it with --indices."
        )


def _step(gaps: Gaps, neumann: Spectrum) -> int | None:
    """Where the mean of the next few gaps differs from that of the last few by a spacing, far beyond its scatter."""
    window = int(np.clip(len(gaps.gaps) // 16, 5, 300))
    places = np.arange(2 * window, len(gaps.gaps) - window)  # the first gaps still rise towards their limit
    if len(places) < 4 * window:
        return None
    sums, levels = np.r_[0, np.cumsum(gaps.gaps)], neumann.eigenvalues[np.isin(neumann.indices, gaps.indices)]
    spacings = (levels[places + window] - levels[places - window]) / (2 * window)
    if not (spacings > 0).all():
        return None
    steps = np.abs(sums[places + window] - 2 * sums[places] + sums[places - window]) / (window * spacings)
    stands_out = STEP[0] < steps.max() < STEP[1] and 1.5 * np.median(steps) < LARGEST_SCATTER
    return int(gaps.indices[places[steps.argmax()]]) if stands_out else None
