"""Check that two runs have the same eigenvalues, for σ = 0 and 1.

python -m jobs.verify.agreement RUN REFERENCE
"""

import sys
from pathlib import Path

import numpy as np

from postprocess import load_run


def check_agreement(label: str, run: Path, reference: Path, sigmas: tuple[float, ...] = (0.0, 1.0)) -> None:
    """Print the largest relative difference, index by index, and stop if it is outside the default tolerance."""
    worst = 0.0
    for sigma in sigmas:
        found, expected = (load_run(folder).spectrum(sigma).eigenvalues for folder in (run, reference))
        if len(found) != len(expected):
            raise SystemExit(f"{label}: {len(found)} eigenvalues, not {len(expected)}")
        worst = np.maximum(worst, np.abs(found / expected - 1).max())
    print(f"{label}: {len(sigmas)} × {len(found)} eigenvalues, within {worst:.1e} of a plain run", flush=True)
    if not worst <= 1e-8:
        raise SystemExit(f"{label}: the spectra differ")


if __name__ == "__main__":
    check_agreement(Path(sys.argv[1]).name, Path(sys.argv[1]), Path(sys.argv[2]))
