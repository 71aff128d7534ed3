"""The Lyapunov spectrum of the truth's model: evolve a basis with the tangent linear, and keep it orthonormal."""

from dataclasses import replace
from typing import Any

import numpy as np

from l96run.config.schema import DEFAULT_SPINUP, checked_burn_in, validate
from l96run.config.source import Source
from l96run.diagnostics.spectrum import doubling_time, kaplan_yorke_dimension, positive_count
from l96run.experiment.nature import FreeModelRun
from l96run.experiment.run import Progress
from l96run.models.timed import When, timed
from l96run.models.timeline import Timeline
from l96run.planning.input_files import InputFiles
from l96run.planning.limits import available_memory, readable_bytes
from l96run.planning.model_files import settle_models
from l96run.planning.own_code import try_out
from l96run.planning.plan import steps_per_cycle
from l96run.planning.times import cycles_with_inputs
from l96run.runtime.errors import Overflow, SettingError
from l96run.runtime.streams import stream
from l96run.runtime.threads import computing

DEFAULT_CYCLES = 20_000


def lyapunov_spectrum(source: Source, progress: Progress | None = None) -> dict[str, Any]:
    with source.locating():
        config = validate(source.with_absolute_paths())
        files = InputFiles()
        files.given = source.tables
        settle_models(config, files)
        try_out(config.model_copy(update={"method": None}))
        model, steps = config.truth_model, steps_per_cycle(config.truth_model, config)
        when = When(Timeline(config.interval), seed=config.seed, purpose="truth")
        n, cycles = model.state_size, cycles_with_inputs(config, when.timeline, config.cycles, DEFAULT_CYCLES)
        burn_in = checked_burn_in(config.burn_in, cycles)
        if 64.0 * n * n > available_memory():
            raise SettingError(
                "model.size", f"needs about {readable_bytes(64.0 * n * n)} of memory; use a smaller ring"
            )

    with computing():
        rng = stream(config.seed, "truth")
        run = FreeModelRun(model, when, rng, DEFAULT_SPINUP if config.nature.spinup is None else config.nature.spinup)
        basis, growth = np.linalg.qr(rng.standard_normal((n, n)))[0], np.zeros(n)
        by_step = replace(when, timeline=Timeline(model.dt))
        for cycle in range(cycles):
            x = run.state
            for step in range(cycle * steps, (cycle + 1) * steps):
                # At every step, before the vectors fall into line with the fastest.
                linearised = (timed(model, by_step.later(step)) if model.asks_for else model).linearise(x[None], 1, 1)
                x, stretched = linearised.states[0], linearised.tangent(basis.T[:, None])[:, 0].T
                if not np.isfinite(x.sum() + stretched.sum()):
                    raise Overflow(f"the state stopped being finite by cycle {cycle + 1}; reduce model.dt")
                basis, triangle = np.linalg.qr(stretched)
                if cycle >= burn_in:
                    growth += np.log(np.maximum(np.abs(triangle.diagonal()), np.finfo(float).tiny))
            run.take(1)
            if progress is not None:
                progress(cycle + 1, cycles)

    exponents = np.sort(growth / ((cycles - burn_in) * config.interval))[::-1]
    doubling, days = doubling_time(exponents, model.is_flow), model.days_per_time_unit
    return {
        "model": model.name,
        "cycles": cycles,
        "exponents": exponents.tolist(),
        "largest": float(exponents[0]),
        "positive": positive_count(exponents, model.is_flow),
        "sum": float(exponents.sum()),
        "doubling_time": doubling,
        "doubling_time_days": doubling * days if doubling and days else None,
        "kaplan_yorke_dimension": kaplan_yorke_dimension(exponents),
    }
