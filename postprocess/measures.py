"""The geometric data of a problem that enter Weyl's law and the limit of the gaps."""

import math
from dataclasses import dataclass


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
        """Return 2σ·robin_perimeter/volume, the conjectured limit of the mean gap G_n.

        Return None for an infinite σ, since the gaps to the Dirichlet spectrum grow without bound.
        """
        if self.robin_perimeter == 0:
            return 0.0
        return 2 * sigma * self.robin_perimeter / self.volume if math.isfinite(sigma) else None
