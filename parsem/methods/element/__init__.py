"""The spectral-element method: from a range of indices to a certified slice."""
