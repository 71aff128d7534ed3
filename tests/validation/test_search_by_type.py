"""The search goes type by type, in any units, and compares windows fairly."""

import numpy as np
import pytest
from harbour_cases import PLUGINS, config, run, without_the_plug_in_afterwards  # noqa: F401

import l96run
from l96run.config.source import read_source
from l96run.planning.plan import plan_assimilation
from l96run.tuning.trial import Trial, TrialJob

PROBE = "observations.types.probe.assumed"


def test_only_the_faulty_type_is_corrected_whatever_its_units():
    def suggested(unit):
        probe = {"error_variance": 0.02 * unit**2, "assumed": {"factor": 9}}
        model = {"name": "harbour", "noise_variance": 0.1, "unit": unit}
        result = run(config(probe=probe, model=model, cycles=200, initial={}))
        return l96run.diagnose(result, verify=True, jobs=1, plugins=PLUGINS)["suggested"]

    plain, ((key, small),) = suggested(1), suggested(1e-6).items()
    assert key == f"{PROBE}.error_variance" and plain == {key: pytest.approx(small * 1e12)}
    assert 9 * plain[key] == pytest.approx(0.02, rel=0.3)


def test_errors_that_persist_get_their_coefficient():
    observations = {"error_autocorrelation": 0.8, "assumed": {"error_autocorrelation": 0}}
    settings = {"model": {"size": 10}, "method": {"name": "etkf", "members": 16}, "inflation": 1.08, "cycles": 400}
    found = l96run.diagnose(run(settings | {"observations": observations}), verify=True, jobs=1)
    assert found["suggested"]["observations.assumed.error_autocorrelation"] == pytest.approx(0.8, abs=0.1)


def test_a_window_that_changes_no_analysis_at_its_end_changes_no_score():
    """On a linear model without noise, the 4D-LETKF equals the filter at the end of each window."""
    method = {"name": "letkf", "members": 8, "localization": "none"}
    model = {"name": "linear", "size": 4, "a": 0.99}
    plan = plan_assimilation(read_source({"model": model, "method": method, "inflation": "none", "cycles": 120}))
    job = TrialJob(plan.source, plan.files, False)
    short, long = (job(Trial({"method.window": window}, 120)).fit for window in (1, 6))
    assert np.isfinite(long.at_the_lead).sum() == 16
    assert long.log_ratio(short).value == pytest.approx(0, abs=1e-9)
