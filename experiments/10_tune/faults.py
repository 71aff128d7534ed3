"""Brief faults, a wrong model and errors that persist, after `--verify`; and `tune` beside faults. Arguments: seeds."""

import itertools
import logging
import sys
import tempfile
import zlib
from pathlib import Path

import numpy as np

import l96run

from .runs import kept, rmse_of
from .setups import LENGTH, B, method, observed, regular, ring

CYCLES, BURN_IN = 600, 100
STEPS = 0.6, 1, 1.6


def local(name, members, length, **options):
    return method(name, members, localization={"length": length}, **options)


LORENZ05 = {"name": "lorenz05", "size": 80, "smoothing": 4, "filter_width": 1, "dt": 0.05, "forcing": 12}
DEVELOPED_ON = {
    "LETKF, 28 sites": ring(28, forcing=9) | local("letkf", 14, 6) | observed(error_variance=0.5) | {"inflation": 1.05},
    "EnSRF, every other site": local("ensrf", 12, 4) | observed(network=regular(20)) | {"inflation": 1.08},
    "ETKF, Lorenz-63": {"model": {"name": "lorenz63", "rho": 32}, "inflation": 1.07}
    | method("etkf", 12)
    | observed(every=8, error_variance=4),
    "EKF, 20 sites": ring(20) | {"method": "ekf", "inflation": 1.1},
    "3D-Var, 24 sites": ring(24) | {"method": {"name": "3dvar", "background": {"variance": 0.25}}},
}
HELD_OUT = {
    "DEnKF, 36 sites": ring(36, forcing=7) | local("denkf", 15, 5) | {"inflation": 1.04},
    "ETKF, 18 sites": ring(18, forcing=10) | method("etkf", 20) | observed(error_variance=0.3) | {"inflation": 1.06},
    "LETKF, 30% missing": ring(32) | local("letkf", 12, 4) | observed(missing_fraction=0.3) | {"inflation": 1.06},
    "EnKF, every 2 steps": ring(24) | local("enkf", 30, 5) | observed(every=2, error_variance=2) | {"inflation": 1.15},
    "EnKF, Lorenz-63": {"model": "lorenz63", "inflation": 1.08}
    | method("enkf", 25)
    | observed(every=10, error_variance=2),
    "EnSRF, Lorenz-05": {"model": LORENZ05, "inflation": 1.06} | local("ensrf", 14, 12) | observed(network=regular(20)),
    "OI, 16 sites": ring(16)
    | {"method": {"name": "oi", "background": {"variance": 0.12}}}
    | observed(error_variance=0.5),
}
FOR_VERIFY = ("none", "one brief fault", "many brief faults", "a wrong parameter", "errors that persist")
FOR_TUNE = ("outliers", "correlated errors", "offsets")


def planted(name, kind, seed):
    """The config without the fault, that with it, the settings that answer it, and the faulty stations."""
    config = {"cycles": CYCLES, "burn_in": BURN_IN, "seed": seed} | (DEVELOPED_ON | HELD_OUT)[name]
    rng = np.random.default_rng([seed, zlib.crc32(f"{name} {kind}".encode())])
    nature = l96run.nature(config, output=False)
    truth, y, options = (
        np.vstack([nature.initial_truth, nature.truth]),
        nature.observation,
        config.get("observations", {}),
    )
    seen, r, count = truth[1:, nature.station.astype(int)], options.get("error_variance", 1), y.shape[1]

    def with_values(values, **more):
        shared = {key: one for key, one in options.items() if key != "missing_fraction"} | {"error_variance": r}
        values = np.where(np.isnan(y), np.nan, values)
        return config | {"nature": {"file": truth}, "observations": shared | {"file": values}} | more

    values, white, answer, stations, more = y.copy(), r**0.5 * rng.standard_normal(y.shape), {}, [], {}
    if "brief" in kind:
        stations = rng.choice(count, 1 if "one" in kind else max(1, count // 3), replace=False).tolist()
        for station in stations:
            length = int(rng.integers(60, 120) if "one" in kind else rng.integers(30, 70))
            first = int(rng.integers(BURN_IN, CYCLES - length))
            part = np.s_[first : first + length, station]
            offset = rng.choice([-1, 1]) * rng.uniform(4, 8) * r**0.5
            values[part] = (y[part] + offset, seen[first, station] + white[part], y[part] + 6 * white[part])[
                rng.integers(3)
            ]
    elif kind == "a wrong parameter":
        model = nature.config["model"]
        key = str(rng.choice([key for key in ("forcing", "rho", "sigma", "beta") if key in model]))
        more = {"model": model | {key: round(model[key] * (1 + rng.choice([-1, 1]) * rng.uniform(0.06, 0.2)), 3)}}
    elif kind == "errors that persist":
        phi = rng.uniform(0.6, 0.9)
        for k in range(1, CYCLES):
            white[k] = phi * white[k - 1] + (1 - phi**2) ** 0.5 * white[k]
        values, answer = seen + white, {"observations.assumed.error_autocorrelation": round(phi, 2)}
    elif kind == "outliers":
        values, answer = (
            y + (rng.random(y.shape) < rng.uniform(0.02, 0.08)) * rng.uniform(6, 12) * white,
            {"robust": "reject"},
        )
    elif kind == "correlated errors":
        size = nature.config["model"]["size"]
        length, apart = round(rng.uniform(1, 3) * size / count, 2), np.abs(nature.station[:, None] - nature.station)
        values = seen + white @ np.linalg.cholesky(np.exp(-np.minimum(apart, size - apart) / length)).T
        answer = {"observations.assumed.error_correlation_length": length}
    elif kind == "offsets":
        offsets = r**0.5 * rng.uniform(0.4, 0.8) * (rng.standard_normal(count) if rng.integers(2) else np.ones(count))
        values, answer = y + offsets, {"observations.assumed.bias": offsets.tolist()}
    return with_values(y), with_values(values, **more), answer, stations


def rmse(config, overrides=None):
    return rmse_of(l96run.assimilate(config, overrides=overrides, output=False))


def after_verify(case, seed):
    clean, faulty, answer, stations = planted(*case.split(": "), seed)
    result = l96run.assimilate(faulty, output=False)
    found = l96run.diagnose(result, verify=True, jobs=1)
    suggested, record = found["suggested"], found["verification"]
    return {
        "best": rmse(clean),
        "answered": rmse(faulty, answer) if answer and "background" not in faulty["method"] else None,
        "before": rmse_of(result),
        "after": rmse(faulty, suggested) if suggested else rmse_of(result),
        "lost": sorted(set(record["faulty_stations"]) - set(stations)),
        "trials": record["trials"],
        "verdict": found["verdict"],
        "suggested": suggested,
    }


def after_tune(case, seed):
    """The best settings know the fault, and are searched with the truth around those of the set-up."""
    _, faulty, answer, _ = planted(*case.split(": "), seed)
    with tempfile.TemporaryDirectory() as folder:
        tuning = l96run.tune(faulty, output=Path(folder, "tuned.yaml"), jobs=1)
    given = {key: value for key, value in tuning.given.items() if key in ("inflation.factor", LENGTH, B) and value}
    ladders = [
        [1 + (value - 1) * by if value > 1 and key != LENGTH else value * by for by in STEPS]
        for key, value in given.items()
    ]
    best = min(rmse(faulty, answer | dict(zip(given, point, strict=True))) for point in itertools.product(*ladders))
    found = {"best": best, "before": rmse(faulty), "after": rmse(faulty, tuning.settings), "lost": []}
    return found | {"trials": tuning.summary["trials"], "verdict": tuning.verdict, "suggested": tuning.settings}


def print_table(runs, tolerance):
    print(
        f"| fault | hurt | within {tolerance - 1:.0%} | median ratio: before | after | worse | a sound station lost |"
    )
    print("|---" * 7 + "|")
    for kind, some in runs.items():
        hurt = [run for run in some if run["before"] > tolerance * run["best"]]
        cured = sum(run["after"] <= tolerance * run["best"] for run in hurt)
        before, after = (np.median([run[key] / run["best"] for run in some]) for key in ("before", "after"))
        worse, lost = sum(run["after"] > 1.1 * run["before"] for run in some), sum(bool(run["lost"]) for run in some)
        print(f"| {kind} | {len(hurt)} of {len(some)} | {cured} | {before:.2f} | {after:.2f} | {worse} | {lost} |")


def main(seeds):
    logging.getLogger("l96run").setLevel(logging.CRITICAL)
    for compute, kinds, tolerance, some in (
        (after_verify, FOR_VERIFY, 1.25, seeds),
        (after_tune, FOR_TUNE, 1.1, seeds[:1]),
    ):
        runs = {kind: [kept(compute, f"{name}: {kind}", seed) for name in HELD_OUT for seed in some] for kind in kinds}
        print_table(runs, tolerance)
        print()


if __name__ == "__main__":
    main([int(seed) for seed in sys.argv[1:]] or [9001, 9002, 9003])
