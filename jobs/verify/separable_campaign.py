"""Seeded random problems for the separated spectral method:  python -m jobs.verify.separable_campaign [COUNT [SEED]]

Each has independent truth. The script fails if an eigenvalue is marked good and is not.
"""

import argparse
import math
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import special

import parsem
from parsem.arrays import Floats
from tests.support.separable_truth import layered_by_count, relative, sign_changes, sums

Drawn = tuple[dict[str, Any], dict[str, Any], Floats]  # the domain, the other settings, and the true eigenvalues


def interval(low: float, high: float) -> dict[str, Any]:
    return {"shape": "interval", "bounds": [low, high]}


def power_of_ten(rng: np.random.Generator, low: float, high: float) -> float:
    return float(10 ** rng.uniform(low, high))


def random_layers(rng: np.random.Generator, name: str, sigmas: tuple[float, float]) -> tuple[str, Floats]:
    """Return up to four wells and barriers on [0, 1], of widths from 1e-6 to 0.3, and their lowest eigenvalues."""
    widths = 10 ** rng.uniform(-6, -0.5, rng.integers(1, 5))
    lows = rng.uniform(0, 1 - widths)
    heights = rng.choice([-1, 1], len(widths)) * 10 ** rng.uniform(0, 1.3, len(widths)) / widths ** rng.uniform(1, 2)
    layers = list(zip(heights.tolist(), lows.tolist(), (lows + widths).tolist(), strict=True))
    edges = np.sort(np.r_[0, 1, lows, lows + widths])
    middles = (edges[1:] + edges[:-1]) / 2
    values = np.sum([height * ((low < middles) & (middles < high)) for height, low, high in layers], axis=0)
    text = " + ".join(f"{height}*({low} < {name} < {high})" for height, low, high in layers)
    return text, layered_by_count(np.diff(edges), values, *sigmas, np.arange(8))


def layers(rng: np.random.Generator) -> Drawn:
    sigma = float(rng.choice([-3, 0, 2, math.inf]))
    text, truth = random_layers(rng, "x", (sigma, sigma))
    return interval(0, 1), {"potential": text, "sigma": sigma}, truth


def layers_on_a_square(rng: np.random.Generator) -> Drawn:
    texts, lines = zip(*(random_layers(rng, name, (1, 1)) for name in "xy"), strict=True)
    return {"shape": "square"}, {"potential": " + ".join(texts), "sigma": 1}, sums(lines, 8)


def shells(rng: np.random.Generator) -> Drawn:
    """At the order 0, ru solves the problem on a line, and the ground state has that order."""
    text, truth = random_layers(rng, "r", (math.inf, math.inf))
    return {"shape": "ball"}, {"potential": text, "sigma": math.inf}, truth[:1]


def smooth_well(rng: np.random.Generator) -> Drawn:
    """The Pöschl-Teller well −s(s + 1) sech² has the eigenvalues −(s − n)²."""
    width, strength, centre = power_of_ten(rng, -6, -2.3), rng.uniform(1.5, 6), rng.uniform(-0.7, 0.7)
    text = f"-{strength * (strength + 1) / width**2}*sech((x - {centre})/{width})^2"
    return interval(-1, 1), {"potential": text}, -(((strength - np.arange(int(strength - 0.5))) / width) ** 2)


def kratzer(rng: np.random.Generator) -> Drawn:
    """s(s − 1)/t² − 2Z/t has the eigenvalues −Z²/(n + s)², with its pole at either end of a long interval."""
    power, charge, pole = 0.5 + power_of_ten(rng, -2, 0.7), power_of_ten(rng, -1, 2), rng.choice([0, rng.normal()])
    far = pole + rng.choice([-1, 1]) * power_of_ten(rng, 3, 5) / charge
    text = f"{power * (power - 1)}/(x - {pole})^2 - {2 * charge}/abs(x - {pole})"
    truth = -((charge / (np.arange(5) + power)) ** 2)
    return interval(*np.sort([pole, far]).tolist()), {"potential": text, "sigma": math.inf}, truth


def trigonometric_poles(rng: np.random.Generator) -> Drawn:
    """a(a − 1)/sin² + b(b − 1)/cos² on [0, π/2] has the eigenvalues (a + b + 2n)². Rounding spoils it at π/2."""
    a, b = 0.5 + 10 ** rng.uniform(-1.5, 0.5, 2)
    text = f"{a * (a - 1)}/sin(x)^2 + {b * (b - 1)}/cos(x)^2"
    return interval(0, math.pi / 2), {"potential": text, "sigma": math.inf}, (a + b + 2 * np.arange(6)) ** 2


def integrable_pole(rng: np.random.Generator) -> Drawn:
    """c/t^α inside, as an expression or a Python function. The solutions are double power series in t² and t^(2−α)."""
    alpha, c, pole = rng.uniform(0.1, 0.85), rng.uniform(-2, 2), rng.normal()

    def mismatch(start: int) -> Callable[[Floats], Floats]:
        def slope_at_one(energies: Floats) -> Floats:
            total, row = 0.0 * energies, [0.0 * energies] * 31
            for j in range(30):
                for k in range(30):
                    power = start + 2 * j + (2 - alpha) * k
                    term = (c * row[k - 1] - energies * row[k]) / (power * (power - 1)) if j + k else 1 + 0 * energies
                    row[k], total = term, total + power * term
            return total

        return slope_at_one

    truth = np.sort(np.concatenate([sign_changes(mismatch(start), np.linspace(-150, 45, 60)) for start in (0, 1)]))
    potential = f"{c}*abs(x - {pole})^-{alpha}" if rng.random() < 0.5 else lambda x: c * np.abs(x - pole) ** -alpha
    return interval(pole - 1, pole + 1), {"potential": potential}, truth[:3]


def inverse_square_on_a_disk(rng: np.random.Generator) -> Drawn:
    c, grid = power_of_ten(rng, -4, 1), np.linspace(1, 20, 200)
    zeros = [sign_changes(lambda k, m=m: special.jv(math.sqrt(m * m + c), k), grid) for m in range(-8, 9)]  # type: ignore[misc]
    return {"shape": "disk"}, {"potential": f"{c}/r^2", "sigma": math.inf}, np.sort(np.concatenate(zeros))[:12] ** 2


def disorder(rng: np.random.Generator) -> Drawn:
    cells = int(rng.integers(100, 600))
    values = power_of_ten(rng, -2, 2) * rng.choice([rng.uniform(-1, 1, cells), rng.integers(0, 2, cells)])
    truth = layered_by_count(np.ones(cells), values, 0, 0, np.arange(12))
    return interval(0, cells), {"potential": {"values": values, "interpolation": "constant"}}, truth


KINDS = [layers, layers_on_a_square, shells, smooth_well, kratzer, trigonometric_poles, integrable_pole]
KINDS += [inverse_square_on_a_disk, disorder]


def judge(seed: int) -> str:
    """Solve the problem of one seed, print a line, and return "right", "marked" or "WRONG"."""
    rng, kind = np.random.default_rng(seed), KINDS[seed % len(KINDS)]
    domain, settings, truth = kind(rng)
    tolerance = float(rng.choice([1e-2, 1e-6, 1e-8, 1e-8, 1e-10, 1e-10]))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        found = parsem.solve(domain, method="spectral", count=len(truth), tolerance=tolerance, **settings)
    diameter = np.ptp(domain["bounds"]) if "bounds" in domain else 2**0.5 if domain["shape"] == "square" else 2
    errors, is_good = relative(found.eigenvalues, truth, diameter**-2.0), found.errors <= tolerance
    verdict = "WRONG" if (errors[is_good] > tolerance).any() else "right" if is_good.all() else "marked"
    figures = f"tolerance {tolerance:.0e}, error {errors.max():.0e}, estimate {found.errors.max():.0e}"
    print(f"{seed:4} {kind.__name__:25} {verdict:6} {figures}", flush=True)
    return verdict


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("count", nargs="?", type=int, default=90)
    parser.add_argument("seed", nargs="?", type=int, default=0, help="of the first problem")
    arguments = parser.parse_args()
    verdicts = [judge(arguments.seed + number) for number in range(arguments.count)]
    print(", ".join(f"{verdicts.count(verdict)} {verdict}" for verdict in ("right", "marked", "WRONG")))
    if "WRONG" in verdicts:
        raise SystemExit(1)


if __name__ == "__main__":
    main()
