"""The geometric data of a problem that enter Weyl's law and the limit of the gaps."""

import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from typing import Any


@dataclass(frozen=True)
class Measures:
    """The measures of a domain Ω and of its boundary, and the mean of the potential.

    Attributes
    ----------
    dimension : int
        1, 2 or 3.
    volume : float
        The length, area or volume |Ω|.
    perimeter : float
        The measure |∂Ω| of the boundary: the number of ends in 1D, a length in 2D and an area in 3D.
    robin_perimeter : float
        The measure of the parts of the boundary whose Robin coefficient is σ.
    dirichlet_perimeter : float
        The measure of the parts that are Dirichlet whatever σ is.
    potential_mean : float
        The mean of V over Ω.
    diameter : float or None
        The diameter of Ω. It is None for a plain list of eigenvalues.

    Examples
    --------
    >>> import postprocess
    >>> measures = postprocess.load_run("runs/disk").measures
    >>> measures.dimension, round(measures.volume, 6), round(measures.perimeter, 6)
    (2, 3.141593, 6.283185)
    """

    dimension: int
    volume: float
    perimeter: float
    robin_perimeter: float
    dirichlet_perimeter: float = 0.0
    potential_mean: float = 0.0
    diameter: float | None = None

    def gap_limit(self, sigma: float) -> float | None:
        """Return 2σ·robin_perimeter/volume, the limit of the mean gap G_n for a σ that is constant on the wall.

        Return None for an infinite σ, since the gaps to the Dirichlet spectrum grow without bound.
        `Gaps.limit` also covers a boundary expression that uses `sigma`.
        """
        if self.robin_perimeter == 0:
            return 0.0
        return 2 * sigma * self.robin_perimeter / self.volume if math.isfinite(sigma) else None


@dataclass(frozen=True)
class RobinMoments:
    """Integrals over the boundary, for one σ, of its Robin coefficient s(x) and of the s₀(x) that it has at σ = 0.

    They are a slice's attribute `boundary_moments`. None stands for one that is not finite.
    """

    shift: float | None  # ∮(s - s₀)
    shift_error: float | None  # the estimated error of its quadrature
    square: float | None  # ∮(s² - s₀²)
    curvature: float | None  # ∮(s - s₀)H, with H the sum of the principal curvatures
    corners: float | None  # the sum of (s - s₀)·w(θ) over the sides of the corners, or its integral along the edges
    dirichlet: float  # the measure of the parts where s is infinite
    note: str  # why the gaps have no second term of the usual form, or empty

    @staticmethod
    def parse(text: str | None) -> "RobinMoments | None":
        """Read the attribute, which the slices of an earlier version lack."""
        if text is None:
            return None
        values = json.loads(text)
        return RobinMoments(**{entry.name: values[entry.name] for entry in fields(RobinMoments)})


def measures_of(
    attributes: Mapping[str, Any], sigma: float | None = None, moments: RobinMoments | None = None
) -> Measures:
    """Return the measures in a run's attributes. Moments add the parts that this σ makes Dirichlet."""
    measures = Measures(**{entry.name: attributes[entry.name] for entry in fields(Measures)})
    if moments is None:
        return measures
    dirichlet = moments.dirichlet - (measures.robin_perimeter if sigma == math.inf else 0)
    return replace(measures, dirichlet_perimeter=max(dirichlet, measures.dirichlet_perimeter))
