"""For each size that matters: made-up innovations whose departure is m times that size, and whether the verdict turns.

The numbers are written out here, and not read from `verdict.sizes`, so that moving one there fails a test.
"""

import numpy as np

from l96run.extension.declared import Declared, Traits
from l96run.innovations.record import ObservationType, Record, pieces_of_blocks
from l96run.innovations.statistics import statistics_of
from l96run.innovations.sums import Sums
from l96run.review.judging import Judgement
from l96run.verdict.checks.base import Departure
from l96run.verdict.checks.response import Response
from l96run.verdict.divergence import diverged_from
from l96run.verdict.setup import Setup


def noise(cycles=1000, stations=24, lag=0.0, seed=0):
    """With mean 0, variance 1 and about that correlation at lag 1 at each station, free of sampling error."""
    values = np.random.default_rng(seed).standard_normal((cycles, stations))
    if cycles == 1:
        return (values - values.mean()) / values.std()
    weight = lag - (values[1:] * values[:-1]).mean(axis=0) / values.var(axis=0)
    for k in range(1, cycles):
        values[k] += weight * values[k - 1]
    return (values - values.mean(axis=0)) / values.std(axis=0)


def judged(omb, gain=0.02, setup=None, **more):
    """A filter with that gain, which assumes that OMB has the variance 1."""
    block = {"omb": omb, "oma": (1 - gain) * omb, "r": 1 - gain + 0 * omb, "hbh": gain + 0 * omb} | more
    block["amb"], columns = omb - block["oma"], np.arange(omb.shape[1])
    record = Record(
        len(omb), [ObservationType("all", columns, str)], lambda: pieces_of_blocks([dict(block)], [columns])
    )
    with np.errstate(all="ignore"):
        return Judgement(record, statistics_of(record, 0), [setup or Setup()])


def codes(omb, gain=0.02, setup=None, **more):
    return [finding.code for finding in judged(omb, gain, setup, **more).findings()]


def with_outliers(share, size=12.0, scale=1.0):
    omb = scale * noise(2000)
    omb.ravel()[np.random.default_rng(0).permutation(omb.size)[: round(share * omb.size)]] = size
    return omb


def offset(omb, *offsets):
    return omb + np.pad(offsets, (0, omb.shape[1] - len(offsets)))


def having(**traits):
    return Setup(declared=Declared(Traits(**traits)))


def series(**values):
    sums = Sums(1000, 0)
    sums.add(1000, {name: one + np.zeros(1000) for name, one in values.items()})
    return sums


def is_lost(error, variance=1e-3):
    """By the truth, in a climate of variance 1."""
    sums = series(truth=0, truth_square=1, background_square_error=error, background_variance=variance)
    return diverged_from(sums) is not None


def sized(variance):
    """OMB has that variance, and Desroziers's estimate of R is as assumed."""
    omb = variance**0.5 * noise()
    return codes(omb, 0.6, oma=0.4 * omb / variance)


def stuck(share):
    y = noise(seed=1)
    y[: round(1000 * share), 3] = 1.0
    return codes(noise(), observation=y)


def episode(square):
    omb = noise()
    for batch in omb[200:250], omb[250:300]:
        batch[:, 3] += square**0.5 - batch[:, 3].mean()
    return codes(omb)


def uneven(share):
    """Most stations have that share of the mean shortfall."""
    lag = np.where(np.arange(25) % 5 < 3, 0.16 * share, (0.16 - 0.6 * 0.16 * share) / 0.4)
    return codes(1.12 * noise(stations=25, lag=lag), 0.2)


def curved(share):
    background = 3 * noise(2000, seed=1)
    omb = noise(2000, lag=0.4) + (0.4 * share / 2) ** 0.5 * (background**2 / 9 - 1)
    return Response(judged(omb, observation=background + omb).types[0]).departure().is_fault


def has_recovered(after):
    omb = noise(100 + round(after))
    omb[:100] += 1e3
    return judged(omb).types[0].tracking.recovered_by() is not None


def stays(visits):
    is_seen = (np.arange(120)[:, None] + np.arange(60)) % round(120 / visits) == 0
    return judged(np.where(is_seen, noise(120, 60), np.nan)).types[0].stations_stay


def neighbours(correlation):
    values = noise(2000)
    return codes(values + correlation * np.roll(values, 1, axis=1))


def robust_update(share):
    return (
        judged(with_outliers(share, 50) * np.sign(noise(2000, seed=2)), setup=having(screens_reports=True))
        .findings()[0]
        .suggested.get("robust")
    )


def screened(share):
    flags = (np.arange(24000).reshape(1000, 24) % 100 < 100 * share).astype(float)
    return codes(noise(), setup=having(screens_outliers=True), qc_flag=flags)


def lasting(variance):
    omb = noise(2000)
    omb[:, 3] = 0.7 * omb[:, 3] + variance**0.5
    return codes(omb)


CASES = {
    "INTERVALS": lambda m: Departure(1.5 * m, 1, 0.1).is_fault,
    "HIDDEN": lambda m: Departure(0, 2.5 * m / 1.5, 1).could_hide_a_fault,
    "FEWEST_OBSERVATIONS": lambda m: "r_too_small" in codes(3 * noise(1, round(50 * m))),
    "FEWEST_CYCLES": lambda m: codes(noise(round(40 * m))) != ["too_short"],
    "CYCLES_TO_CLEAR": lambda m: codes(noise(round(60 * m), 100), 0.2) == ["consistent"],
    "FEWEST_VISITS": lambda m: stays(10 * m),
    "R_EXCESS": lambda m: "r_too_small" in codes((1 + 0.2 * m) ** 0.5 * noise()),
    "R_EXCESS_BESIDE_OUTLIERS": lambda m: "r_too_small" in codes(with_outliers(0.01, 20, (1 + m) ** 0.5)),
    "B_FACTOR": lambda m: "r_too_small" in codes((1 + 0.3 * (3 * m - 1)) ** 0.5 * noise(1, 3000), 0.3),
    "NOISY": lambda m: "noisy_station" in codes(noise(6000, 8) * np.sqrt([1.7 * m, *[1] * 7])),
    "CORRELATION": lambda m: "correlated" in neighbours(0.1 * m),
    "PERSISTENCE": lambda m: "persistent_errors" in codes(noise(2000, lag=0.15 * m), 0.002),
    "GROSS": lambda m: "heavy_tails" in codes(with_outliers(0.01, 4 * m)),
    "OUTLIER_SHARE": lambda m: "heavy_tails" in codes(with_outliers(0.0015 * m)),
    "OUTLIER_SHARE_IF_DIVERGED": lambda m: (
        "heavy_tails" in codes(with_outliers(0.01 * m), setup=Setup(overflowed=True))
    ),
    "SHARE_TO_REJECT": lambda m: robust_update(0.06 * m) == "reject",
    "BIAS": lambda m: "biased" in codes(noise() + 0.1 * m, 0.005),
    "STATION_BIAS": lambda m: "biased" in codes(offset(noise(2000), 0.31 * m, -0.31 * m)),
    "STUCK_SHARE": lambda m: "faulty_station" in stuck(0.1 * m),
    "STATION_PERSISTENCE": lambda m: "faulty_station" in lasting(0.3 * m),
    "EPISODE": lambda m: "faulty_station" in episode(3 * m),
    "RIVAL": lambda m: "unexplained" in codes(offset(noise(), 2, 2 * (2 / 3 * m) ** 0.5)),
    "FEWEST_PEERS": lambda m: "faulty_station" in codes(offset(noise(stations=round(5 * m)), 2)),
    "SHORTFALL": lambda m: "overconfident" in codes(1.04 * noise(lag=0.3 * m * 0.3), 0.3),
    "OVERSHOOT": lambda m: "underconfident" in codes(noise(lag=-0.25 * m * 0.3), 0.3),
    "CAUTION": lambda m: "underconfident" in codes(noise(2000, lag=-0.375 * 0.08 * m), 0.08 * m),
    "VARIANCE_EXCESS": lambda m: "overconfident" in sized(1 + 0.25 * m),
    "VARIANCE_DEFICIT": lambda m: "underconfident" in sized(1 - 0.3 * m),
    "EVEN_SHARE": lambda m: "overconfident" in uneven(0.5 * m),
    "SYSTEMATIC": lambda m: curved(0.25 * m),
    "WINDOW_CYCLES": lambda m: has_recovered(2 * 50 * m),
    "CLIMATE_SHARE": lambda m: is_lost(0.25 * m),
    "ERROR_EXCESS": lambda m: is_lost(0.5, 0.5 / (4 * m)),
    "OFF_TRACK_SHARE": lambda m: is_lost(0.5 * (abs(np.arange(1000) - 500) < 200 * m)),
    "SCREENED_SHARE": lambda m: "overscreened" in screened(0.3 * m),
    "FAILED_SHARE": lambda m: "unconverged" in codes(noise(), setup=Setup(run=series(windows=1, unconverged=0.1 * m))),
}
BELOW, ABOVE = 0.82, 1.18
