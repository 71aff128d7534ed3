"""python -m experiments.12_ocean [--resume], which keeps the runs that results/ already holds."""

import sys
from pathlib import Path

import numpy as np

import l96run
from experiments.study import Study
from l96run.plots.errors import rms_by_row
from l96run.plots.maps import Plane
from l96run.plots.run import Run

study, resume = Study(__file__), "--resume" in sys.argv
EXAMPLE = Path(l96run.__file__).parent / "examples/qg.yaml"
LISTED = {"letkf": 0.64, "ensrf": 0.62}
STRETCH, STRETCHES = 50, 100


def assimilated(method):
    output, overrides = study.folder / f"results/{method}.h5", {"method.name": method}
    return l96run.assimilate(EXAMPLE, output=output, overrides=overrides, force=not resume, resume=resume)


results = {method: assimilated(method) for method in LISTED}
letkf, model = results["letkf"], l96run.model("qg")
with study.figure("Sakov and Oke's ocean, with 25 members", 2, 2) as ((flow, miss), (errors, energy)):
    plane = Plane(Run(letkf))
    plane.draw(flow, letkf.truth[-1], "ψ")
    plane.draw(miss, letkf.analysis[-1] - letkf.truth[-1], "analysis − truth")
    flow.set_title("The truth at the last cycle")
    miss.set_title("The LETKF's error then")

    errors.set(title="From the climate to the truth", xlabel="cycle", ylabel="analysis RMSE and spread", ylim=(0, 2))
    cycles = np.arange(1, len(letkf.truth) + 1)
    for method, result in results.items():
        print(f"{result}; listed: {LISTED[method]}")
        (line,) = errors.plot(cycles, rms_by_row(result.analysis - result.truth), label=f"{method}: RMSE")
        spread = rms_by_row(result.analysis_spread)
        errors.plot(cycles, spread, ":", color=line.get_color(), label=f"{method}: spread")
    errors.legend()

    start, steps = model.initial_state(np.random.default_rng(0)), letkf.config["observations"]["every"]
    sizes = rms_by_row(model.trajectory(start[None], STRETCHES, STRETCH * steps))
    cycles, spinup = STRETCH * np.arange(1, STRETCHES + 1), letkf.config["nature"]["spinup"]
    print("rms ψ by cycle:", dict(zip(cycles[9::10].tolist(), sizes[9::10].round(1).tolist(), strict=True)))
    energy.set(title="A free run from rest", xlabel="cycle", ylabel="rms ψ")
    energy.plot(cycles, sizes)
    energy.axvspan(spinup, spinup + len(letkf.truth), color="0.85", label="the truth's cycles")
    energy.legend()
