"""The twin experiment on the tracer model, against DART v11.21.1's mean RMSEs over six seeds."""

import numpy as np
import pytest
from support import ROOT

import l96run


@pytest.mark.parametrize(
    ("method", "darts"),
    [({}, [0.418, 0.036]), ({"method.name": "ensrf", "method.regression": None}, [0.435, 0.047])],
)
def test_the_errors_are_darts(method, darts):
    model, errors = l96run.model("lorenz96_tracer"), []
    for seed in range(1, 6):
        rng = np.random.default_rng(seed)
        truth = model.advance(model.initial_state(rng), 500)
        members = truth + model.join(wind=rng.standard_normal((40, 40)), tracer=0, source=0)
        start = {"nature.start": model.advance(truth[None], 5), "initial.file": model.advance(members, 5)}
        overrides = method | start | {"seed": seed, "burn_in": 100, "nature.spinup": 0}
        fields = l96run.assimilate(ROOT / "configs/tracer.yaml", overrides=overrides, output=False).summary["fields"]
        errors.append([fields[name]["rmse_analysis"] for name in ("wind", "tracer")])
    assert np.median(errors, axis=0) == pytest.approx(darts, rel=0.1)
