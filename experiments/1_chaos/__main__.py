import json

import numpy as np

from experiments.study import Study, curve, kept_runs
from l96run.plots.style import TIME, log_scale

study = Study(__file__)
sweep = study.sweep("growth", "--keep")
forcings = sweep.axes["model.forcing"]
spectra = [
    json.loads(study.command("lyapunov", "growth", "--json", "--set", "cycles=10000", "--set", f"model.forcing={F}"))
    for F in forcings
]

with study.figure("Chaos against forcing", 1, 3) as (growth, spectrum, dimension):
    growth.set(title="Growth of a small error", xlabel=TIME, ylabel="RMSE, geometric mean of 10 runs")
    spectrum.set(title="Lyapunov spectrum", xlabel="index", ylabel="exponent per time unit")
    dimension.set(title="Size of the attractor", xlabel="forcing F", ylabel="directions, of 40")
    for F, runs, found in zip(forcings, kept_runs(sweep), spectra, strict=True):
        errors = [np.sqrt(((run.analysis - run.truth) ** 2).mean(axis=1)) for run in runs]
        growth.plot(runs[0].time, np.exp(np.log(errors).mean(axis=0)))
        spectrum.plot(range(1, 41), found["exponents"], label=f"F = {F}")
        doubling = f"doubling in {days:.1f} days" if (days := found["doubling_time_days"]) else "not chaotic"
        print(f"F = {F}: largest exponent {found['largest']:.2f}, {doubling}")
    log_scale(growth)
    spectrum.axhline(0, color="grey", linewidth=0.6)
    spectrum.legend(ncols=2)
    curve(dimension, forcings, [found["kaplan_yorke_dimension"] for found in spectra], "Kaplan-Yorke dimension")
    curve(dimension, forcings, [found["positive"] for found in spectra], "positive exponents")
