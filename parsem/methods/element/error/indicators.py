"""Error indicators: the estimate by element and axis, which tells the a posteriori refinement where to act."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from parsem.arrays import Floats

# A coefficient decay slower than this, on an element at a corner, is put down to the singularity and not to a wave.
# A heuristic choice, which steers refinement and advice only.
SINGULAR_DECAY = 0.12


@dataclass(frozen=True)
class Indicators:
    """The indicators of m eigenvectors. Each array is (E, d, m), and errors are in units of the error allowed."""

    truncation: Floats
    aliasing: Floats
    decay: Floats  # the measured coefficient decay, between 0 and 1
    lower_bounds: Floats  # (m,): each vector's eigenvalue less its error

    @classmethod
    def of_residuals(cls, errors: Floats) -> "Indicators":
        """Return indicators that come from no eigenvector, and so have no measured decay."""
        return cls(
            truncation=np.zeros_like(errors),
            aliasing=np.minimum(errors, 1e100),
            decay=np.zeros_like(errors),
            lower_bounds=np.full(errors.shape[-1], -np.inf),
        )

    @classmethod
    def joined(cls, parts: Sequence["Indicators"]) -> "Indicators":
        """Return the indicators of the vectors of all the parts, which share one mesh."""
        columns = zip(*((part.truncation, part.aliasing, part.decay, part.lower_bounds) for part in parts), strict=True)
        return cls(*(np.concatenate(column, axis=-1) for column in columns))

    def up_to(self, value: float) -> "Indicators | None":
        """Return the indicators of the vectors whose eigenvalues may be at most `value`, or None if there are none."""
        chosen = self.lower_bounds <= value
        columns = (self.truncation, self.aliasing, self.decay, self.lower_bounds)
        return Indicators(*(column[..., chosen] for column in columns)) if chosen.any() else None
