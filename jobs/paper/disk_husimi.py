"""Check that the Husimi function of each mode of the disk peaks at p = ±m/k.

    python -m jobs.paper.disk_husimi

The two peaks merge if m/k is below their width, so only the modes with m/k above twice that width are counted.
"""

import numpy as np

import parsem
import postprocess

COUNT, STRIDE = 2000, 7  # every seventh of the first 2,000 levels


def peak(function: postprocess.Husimi) -> float:
    """Return the p > 0 at which the mean over s is largest, from a parabola through three cells of its logarithm."""
    half = len(function.p) // 2
    p, profile = function.p[half:], function.values.mean(axis=1)[half:]
    at = int(np.clip(profile.argmax(), 1, half - 2))
    curvature, slope, _ = np.polyfit(p[at - 1 : at + 2], np.log(profile[at - 1 : at + 2]), 2)
    return -slope / (2 * curvature)


def main() -> None:
    """Print the largest distance of a peak from m/k, for the Dirichlet and for a Robin condition."""
    for sigma, spectrum in parsem.solve("disk", sigma=[1, np.inf], count=COUNT, boundary_functions=True).items():
        k = np.sqrt(spectrum.eigenvalues)
        momenta = np.abs(spectrum.labels["m"]) / k
        rows = [row for row in range(0, COUNT, STRIDE) if momenta[row] > 2 * k[row] ** -0.5]
        distances = [abs(peak(postprocess.husimi(spectrum, row + 1)) - momenta[row]) for row in rows]
        print(f"sigma = {sigma:g}: {len(rows)} modes peak within {max(distances):.1e} of m/k")


if __name__ == "__main__":
    main()
