"""Options that are right alone are right together. These are a quarter of the mixtures; `make validate` runs all."""

import itertools

import pytest
from invariants import LINEAR_FACTORS, check_kalman_filter, check_mixture
from mixtures import FACTORS, covering, label, pairs_in, valid_pairs
from units import check_units

PAIRS, LINEAR_PAIRS = valid_pairs(FACTORS), valid_pairs(LINEAR_FACTORS)
MIXTURES, LINEAR_MIXTURES = covering(FACTORS, PAIRS, seed=0), covering(LINEAR_FACTORS, LINEAR_PAIRS, seed=0)


def test_every_valid_pair_is_drawn():
    assert set().union(*map(pairs_in, MIXTURES)) >= set(PAIRS)
    assert set().union(*map(pairs_in, LINEAR_MIXTURES)) >= set(LINEAR_PAIRS)
    # What counts as valid is the product's word, so a refusal that went too far would thin the draw unnoticed.
    shared = (
        "network",
        "withheld",
        "bias",
        "missing",
        "errors",
        "operator",
        "correlation",
        "robust",
        "inflation",
        "learnt_r",
        "noise",
        "data",
    )
    alternatives = sorted((factor, one) for factor in shared for one in FACTORS[factor])
    assert {(one, other) for one, other in itertools.combinations(alternatives, 2) if one[0] != other[0]} <= set(PAIRS)
    for factor, options in FACTORS.items():
        assert {mixture[factor] for mixture in MIXTURES} == set(options)


def a_quarter(mixtures):
    return [pytest.param(seed, mixture, id=label(mixture)) for seed, mixture in enumerate(mixtures)][::4]


@pytest.mark.parametrize(("seed", "mixture"), a_quarter(MIXTURES))
def test_a_mixture(seed, mixture):
    check_mixture(mixture, seed, resume=seed % 5 == 0)


@pytest.mark.parametrize(("seed", "mixture"), a_quarter(MIXTURES)[::3])
def test_no_result_depends_on_the_units(seed, mixture):
    check_units(mixture, seed)


@pytest.mark.parametrize(("seed", "mixture"), a_quarter(LINEAR_MIXTURES))
def test_on_a_linear_model_it_is_the_kalman_filter(seed, mixture):
    check_kalman_filter(mixture, seed)
