"""A seed or two of each kind in the campaign of jobs/verify/random_potentials.py."""

import pytest

from jobs.verify.random_potentials import run
from tests.support.potential_cases import KINDS, kind_of

SEEDS = (195, 61, 182, 48, 94, 65, 36, 112, 38, 189, 85, 11, 102, 58, 143)


def test_the_seeds_cover_every_kind():
    assert {kind_of(seed) for seed in SEEDS} == {kind.__name__ for kind in KINDS}


@pytest.mark.parametrize("seed", SEEDS, ids=lambda seed: f"{kind_of(seed)}-{seed}")
def test_a_random_problem_is_right(seed):
    result = run(seed, seconds=200)
    assert result.verdict == "right" and result.checked > 0, str(result)
