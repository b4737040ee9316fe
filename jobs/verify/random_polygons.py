"""Random polygons at the default tolerance, against a tighter run on the same polygon turned and moved.

Turning it changes the mesh, so the two runs share no elements.

    python -m jobs.verify.random_polygons [--polygons 100] [--first 0] [--count 30]
"""

import argparse
import math
import sys
import time
import warnings

import numpy as np

import parsem
from parsem.arrays import Floats

KINDS = ("plain", "thin", "sharp", "winding", "notched")
SIGMAS = (0.0, math.inf, 1.0, -1.0)


def random_polygon(seed: int) -> Floats:
    """Its vertices, as complex numbers."""
    chance, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    count = int(chance.integers(4, 11))
    angles = (np.arange(count) + chance.uniform(0, 0.9, count)) * math.tau / count
    corners = chance.uniform(0.25, 1, count) * np.exp(1j * angles)
    step = corners[0] - corners[-1]
    if kind == "thin":
        return corners.real + 1j * corners.imag * 10 ** chance.uniform(-2, -1)
    if kind == "sharp":  # a spike of 1° to 5°, along a ray from the centre
        width = math.radians(chance.uniform(1, 5)) / abs(step)
        feet = corners[-1] + step * np.array([0.5 - min(width, 0.8) / 2, 0.5 + min(width, 0.8) / 2])
        return np.append(corners, [feet[0], feet.mean() * (1 + 1 / abs(feet.mean())), feet[1]])
    if kind == "notched":
        size = 10 ** chance.uniform(-5, -2)
        return np.append(corners, corners[-1] + step * (0.4 + size * np.array([0, 0.5 + 1j, 1])))
    if kind == "winding":
        return untangled(chance.uniform(-1, 1, count + 3) + 1j * chance.uniform(-1, 1, count + 3))
    return corners


def untangled(corners: Floats) -> Floats:
    """A tour that no exchange of two edges shortens does not cross itself."""
    for i in range(len(corners) - 2):
        for j in range(i + 2, len(corners)):
            a, b, c, d = corners[[i, i + 1, j, (j + 1) % len(corners)]]
            if abs(a - c) + abs(b - d) < abs(a - b) + abs(c - d) - 1e-12:
                return untangled(np.concatenate([corners[: i + 1], corners[j:i:-1], corners[j + 1 :]]))
    return corners


def table(corners: Floats) -> dict:
    return {"shape": "polygon", "vertices": [[z.real, z.imag] for z in corners]}


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--polygons", type=int, default=100)
    parser.add_argument("--first", type=int, default=0, help="the first seed")
    parser.add_argument("--count", type=int, default=30, help="eigenvalues of each")
    arguments = parser.parse_args()
    warnings.simplefilter("ignore")
    crashes = wrong = unmarked = 0
    worst = 0.0
    for seed in range(arguments.first, arguments.first + arguments.polygons):
        corners, sigma, started = random_polygon(seed), SIGMAS[seed % len(SIGMAS)], time.process_time()
        label = f"seed {seed:3} {KINDS[seed % len(KINDS)]:8} {len(corners):2} vertices, sigma {sigma:4}:"
        try:
            usual = parsem.solve(table(corners), sigma=sigma, count=arguments.count)
            seconds = time.process_time() - started
            moved = table(corners[::-1] * np.exp(1j) + 2)
            tight = parsem.solve(moved, sigma=sigma, count=arguments.count, tolerance=1e-10)
        except Exception as error:
            crashes += 1
            print(label, f"CRASH {type(error).__name__}: {error}", flush=True)
            continue
        floor = np.abs(corners[:, None] - corners).max() ** -2
        errors = np.abs(usual.eigenvalues - tight.eigenvalues) / np.maximum(np.abs(tight.eigenvalues), floor)
        wrong += int((usual.good & (errors > 1e-8)).sum())
        unmarked += int((~usual.good).sum())
        worst = max(worst, errors[usual.good].max(initial=0))
        estimates = f"estimates {usual.errors.max():.1e} and {tight.errors.max():.1e}"
        print(label, f"difference {errors.max():.1e}, {estimates}, {seconds:.1f} CPU s", flush=True)
    print(f"{crashes} crashes; {wrong} eigenvalues wrongly marked good; {unmarked} not marked good")
    print(f"largest difference among those marked good: {worst:.1e}")
    return int(crashes + wrong > 0)


if __name__ == "__main__":
    sys.exit(main())
