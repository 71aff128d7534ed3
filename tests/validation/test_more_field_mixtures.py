"""More draws of tests/field_mixtures.py."""

import pytest
from field_mixtures import METHODS, check_bounds, check_units_and_splitting, check_verdict_and_tuning
from harbour_cases import without_the_plug_in_afterwards  # noqa: F401


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("check", [check_units_and_splitting, check_bounds])
def test_a_mixture_of_fields(check, method, seed):
    check(method, seed)


@pytest.mark.parametrize("method", ["3dvar", "ekf", "letkf"])
def test_units_change_no_verdict_and_no_tuned_setting(method):
    check_verdict_and_tuning(method, 20, tunes=method == "ekf")
