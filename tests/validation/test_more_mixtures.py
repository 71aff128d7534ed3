"""All the mixtures of tests/test_mixtures.py, each stopped and resumed. MIXTURE_SEEDS='3 4' draws others."""

import os

import pytest
from invariants import LINEAR_FACTORS, check_kalman_filter, check_mixture
from mixtures import FACTORS, covering, label, valid_pairs
from units import check_units

import l96run

SEEDS = list(map(int, os.environ.get("MIXTURE_SEEDS", "0").split()))


def drawn(factors):
    pairs = valid_pairs(factors)
    return [
        pytest.param(mixture, 1000 * seed + number, id=f"{1000 * seed + number}-{label(mixture)}")
        for seed in SEEDS
        for number, mixture in enumerate(covering(factors, pairs, seed))
    ]


MIXTURES = drawn(FACTORS)


@pytest.mark.parametrize(("mixture", "seed"), MIXTURES)
def test_a_mixture(mixture, seed):
    result = check_mixture(mixture, seed)
    found = l96run.diagnose(result)
    for key in "rmse_analysis", "spread_analysis", "dfs", "r_estimated":
        assert found[key] == pytest.approx(result.summary[key])


@pytest.mark.parametrize(("mixture", "seed"), MIXTURES[1::2])
def test_no_result_depends_on_the_units(mixture, seed):
    check_units(mixture, seed)


@pytest.mark.parametrize(("mixture", "seed"), drawn(LINEAR_FACTORS))
def test_on_a_linear_model_it_is_the_kalman_filter(mixture, seed):
    check_kalman_filter(mixture, seed)
