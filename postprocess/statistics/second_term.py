"""The limit of the mean gaps and their second term, G_n ≈ limit + C n^(-1/d), from the geometry of the problem.

docs/gap-asymptotics.md derives both. The second term is formal and numerically checked, but not proved.
"""

import math

from postprocess.measures import Measures, RobinMoments
from postprocess.statistics.weyl import UNIT_BALL_VOLUME

CANCELLATION = 1e-8  # terms that cancel to this fraction give C = 0; the corners' weights are good to about 1e-9


def gap_limit(measures: Measures, moments: RobinMoments | None, sigma: float) -> float | None:
    """Return 2∮(s - s₀)/|Ω|, or None if it is not finite. Without moments, s is σ on the parts that take it."""
    if moments is None:
        return measures.gap_limit(sigma)
    return None if moments.shift is None else 2 * moments.shift / measures.volume


def second_term(measures: Measures | None, moments: RobinMoments | None) -> tuple[float | None, str]:
    """Return C and an empty text, or None and the reason.

    With k the wavenumber of Weyl's leading term, G_n - limit ≈ -(γ/k) (Q/|Ω| + B·P/|Ω|²). Here B = ∮(s - s₀), P is the
    measure of the boundary with its Dirichlet parts counted negative, and Q = ∮(s² - s₀²) - ½∮(s - s₀)H - corners.
    """
    if measures is None or measures.diameter is None:
        return None, "a plain list does not give the curvature and the corners of its boundary"
    if moments is None:
        return (
            None,
            "the run is from an earlier version, which stored no curvature and corners; solve it in a new folder",
        )
    shift, square, curvature, corners = moments.shift, moments.square, moments.curvature, moments.corners
    if moments.note or shift is None or square is None or curvature is None or corners is None:
        return None, moments.note
    d, volume = measures.dimension, measures.volume
    terms = [square, -curvature / 2, -corners, shift * (measures.perimeter - 2 * moments.dirichlet) / volume]
    if abs(sum(terms)) <= CANCELLATION * sum(map(abs, terms)):
        return 0.0, ""
    gamma = math.sqrt(math.pi) * math.gamma(d / 2 + 1) / math.gamma((d + 1) / 2)
    first_wavenumber = 2 * math.pi * (UNIT_BALL_VOLUME[d] * volume) ** (-1 / d)  # k = this × n^(1/d)
    return -gamma / first_wavenumber * sum(terms) / volume, ""
