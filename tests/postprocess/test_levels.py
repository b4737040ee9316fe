from dataclasses import replace

import numpy as np
import pytest
from scipy.linalg import eigvalsh_tridiagonal

from postprocess import DataWarning, level_statistics
from postprocess.measures import Measures
from postprocess.spectrum import Spectrum
from postprocess.statistics.ensembles import GOE, POISSON
from postprocess.statistics.levels import levels_of
from postprocess.statistics.weyl import weyl_count
from postprocess.summaries import level_values


def semicircle(random, size):
    """The eigenvalues of a matrix of Dumitriu and Edelman's tridiagonal form, scaled to about (-1, 1)."""
    couplings = np.sqrt(random.chisquare(np.arange(size - 1, 0, -1)))
    diagonal = 2**0.5 * random.standard_normal(size)
    return eigvalsh_tridiagonal(diagonal, couplings, lapack_driver="sterf") / (2 * size**0.5)


def goe_levels(random, size):
    """The middle of them, unfolded by the semicircle law."""
    x = semicircle(random, size)[size // 10 : -size // 10]
    return size * (x * np.sqrt(1 - x**2) + np.arcsin(x)) / np.pi


@pytest.mark.parametrize("ensemble", [POISSON, GOE], ids=lambda ensemble: ensemble.name)
def test_samples_match_their_closed_forms(ensemble):
    random = np.random.default_rng(3)
    if ensemble is GOE:
        spacings = np.concatenate([np.diff(goe_levels(random, 1000)) for _ in range(50)])
    else:
        spacings = random.exponential(size=200_000)
    # With the density of a 3D spectrum, so that there is something to unfold.
    found = level_values(level_statistics(np.cumsum(spacings) ** (2 / 3)))
    name = ensemble.name.lower()
    assert found["mean_ratio"] == pytest.approx(ensemble.mean_ratio, abs=3 * found["mean_ratio_error"])
    assert found["mean_ratio_error"] < 0.002
    assert found["spacing_distance"][name] < 0.012
    for curve, close in {
        "spacing_density": {"abs": 0.04},
        "ratio_density": {"abs": 0.08},
        "number_variance": {"rel": 0.06},
        "rigidity": {"rel": 0.03},
        "form_factor": {"rel": 0.08, "abs": 0.01},
    }.items():
        assert len(found[curve]["value"]) > 10
        assert found[curve]["value"] == pytest.approx(found[curve][name], **close), curve


def test_a_whole_semicircle_is_unfolded_to_its_edges():
    random = np.random.default_rng(5)
    curves = [level_statistics(semicircle(random, 3000)).number_variance for _ in range(4)]
    assert np.mean([values for _, values in curves], axis=0) == pytest.approx(
        GOE.number_variance(curves[0][0]), rel=0.12
    )


def test_ripples_are_not_listed_as_orbits():
    spectrum = Spectrum(np.inf, np.arange(1, 500), (np.pi * np.arange(1, 500) / 2.1) ** 2, np.zeros(499))
    levels = levels_of(replace(spectrum, measures=Measures(1, 2.1, 2, 2, diameter=3)))
    assert levels.orbit_lengths() == pytest.approx([4.2, 8.4], abs=0.01)


def test_the_closed_forms_have_their_known_asymptotes():
    lengths = np.array([50.0])
    assert POISSON.rigidity(lengths) == pytest.approx(50 / 15)
    logarithm = np.log(2 * np.pi * 50) + np.euler_gamma - np.pi**2 / 8
    assert GOE.number_variance(lengths) == pytest.approx(2 / np.pi**2 * (logarithm + 1), rel=1e-3)
    assert GOE.rigidity(lengths) == pytest.approx((logarithm - 5 / 4) / np.pi**2, rel=0.02)


def test_a_picket_fence_is_as_rigid_as_can_be():
    levels = level_statistics(np.arange(1, 3000) ** 2)
    assert levels.spacings == pytest.approx(1) and levels.rigidity[1][-1] == pytest.approx(1 / 12, rel=0.01)


def test_a_million_levels_of_an_irrational_rectangle_are_poissonian():
    sides = 1, (np.pi / 2) ** 0.5
    squares = ((np.pi * np.arange(1, 1500) / side) ** 2 for side in sides)
    levels = level_statistics(np.sort(np.add.outer(*squares), axis=None)[: 10**6])
    assert levels.mean_ratio == pytest.approx(0.386, abs=0.003)
    orbits = 2 * np.hypot(*(side * turns for side, turns in zip(sides, np.mgrid[:5, :5], strict=True))).ravel()
    assert np.abs(levels.orbit_lengths()[:, None] - orbits).min(axis=1).max() < 2e-3


@pytest.mark.parametrize("sigma", [0, 3, 40, np.inf])
@pytest.mark.parametrize("dimension", [1, 2, 3])
def test_weyl_law_leaves_only_the_corners_and_edges(exact, dimension, sigma):
    sides = np.array([1, 2**0.25, 3**0.25])[:dimension]
    values = np.zeros(1)
    for side in sides:
        values = np.add.outer(values, exact.line(side, sigma, 70)).ravel()
    values = np.sort(values[values < 150**2])
    wall = 2 * np.sum(sides.prod() / sides)
    measures = Measures(dimension, sides.prod(), wall, wall, potential_mean=7)
    remainder = np.arange(len(values)) + 0.5 - weyl_count(values + 7, measures, sigma)
    # For Neumann and Dirichlet walls they add 1/4 in 2D, and k/16π for each unit of edge in 3D; Robin ones, no more.
    bound = [1e-9, 0.3, 1.05 * np.sqrt(values).mean() * 4 * sides.sum() / (16 * np.pi)][dimension - 1]
    assert abs(remainder[1:].mean()) < bound


def test_one_class_can_be_chosen_and_a_mixture_is_named(folder, post):
    folder.fill([0], 400)
    mixed = post("stats", folder, "--json")
    assert mixed.code == 0 and "--class parity1=odd,parity2=odd" in mixed.err
    assert mixed.json()["weyl_remainder"]["mean"] == pytest.approx(0.25, abs=0.1)
    choices = [f"parity1={one},Parity2={other}" for one in ("even", "-1") for other in ("+1", "odd")]
    classes = [post("stats", folder, "--json", "--class", choice) for choice in choices]
    assert [result.err for result in classes] == [""] * 4
    assert sum(result.json()["count"] for result in classes) == 400


def test_a_barrier_of_huge_mean_voids_weyl_law_but_no_statistic(new_folder, post):
    plain, barrier = (post("stats", new_folder(potential_mean=mean).fill([1], 100), "--json") for mean in (0.0, 1e35))
    assert "Weyl's law does not describe" in barrier.err and "Weyl" not in plain.err
    assert barrier.json()["mean_ratio"] == plain.json()["mean_ratio"]
    assert barrier.json()["spacing_variance"] == pytest.approx(plain.json()["spacing_variance"], rel=0.05)


def test_multiple_eigenvalues_are_named_and_can_be_counted_once(exact):
    simple = exact.rectangle(1, 500)
    doubled = np.r_[simple, simple * (1 + 2e-15)]
    with pytest.warns(DataWarning, match="500 of 1000"):
        assert level_statistics(doubled).mean_ratio == 0
    assert level_statistics(doubled, distinct=True).mean_ratio == level_statistics(simple).mean_ratio


@pytest.mark.parametrize("count", [3, 4, 20, 60])
def test_few_levels_give_what_they_can(folder, post, count):
    folder.fill([0], count)
    assert 0 < post("stats", folder, "--json").json()["mean_ratio"] < 1
    assert "nan" not in post("stats", folder).out


@pytest.mark.parametrize("beta", [0, 0.3, 0.7, 1])
def test_brodys_exponent_is_recovered_from_weibull_spacings(beta):
    levels = level_statistics(np.cumsum(np.random.default_rng(0).weibull(beta + 1, 20_000)), distinct=True)
    low, high = levels.brody.interval
    assert low <= beta <= high and high - low < 0.05


@pytest.mark.parametrize("regular", [0, 0.25, 0.6])
def test_the_regular_fraction_is_recovered_from_two_merged_sequences(regular):
    random = np.random.default_rng(1)
    chaotic = np.cumsum(random.weibull(2, 30_000))
    merged = np.r_[chaotic, random.uniform(0, chaotic[-1], round(len(chaotic) * regular / (1 - regular)))]
    assert level_statistics(merged, distinct=True).berry_robnik.value == pytest.approx(regular, abs=0.02)


def test_stats_prints_both_fits_and_survives_zero_spacings(folder, post, exact):
    found = post("stats", folder.fill([0], 400), "--json").json()
    assert found["brody"] < 0.2 and found["berry_robnik_interval"][1] > 0.6
    assert "Brody" in post("stats", folder).out and "Berry-Robnik" in post("stats", folder).out
    assert post("stats", folder, "--json", "--indices", "1-30").json()["brody"] is None
    with pytest.warns(DataWarning, match="distinct=True"):
        assert level_statistics(np.repeat(exact.rectangle(1, 100), 2)).brody.value == 0
