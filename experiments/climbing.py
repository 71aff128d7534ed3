"""Tune a method against the truth, by steps along its ladders until no neighbour is better."""

import logging
import math
from typing import NamedTuple

import l96run

SEEDS = 1, 2
HOPELESS = 1.15
"""A setting whose first seed is this much worse than the best so far gets no second."""
STEPS_TO_SAFETY = 4


class Ladder(NamedTuple):
    key: str
    values: tuple
    """From the riskiest to the safest."""
    first: object


INFLATION = Ladder("inflation", (0.6, 0.7, 0.8, 0.9, 0.96, 1, 1.02, 1.05, 1.1, 1.2, 1.4, 1.8, 2.6, 4, 7, 12, 20), 1.1)
TAPERS = [{"length": length} for length in (36, 20, 12, 7.5, 4.5, 2.7, 1.6, 1, 0.6, 0.3)]
LENGTH = Ladder("method.localization", ("none", *TAPERS), {"length": 2.7})
VARIANCE = Ladder("method.background.variance", tuple(2.0**power for power in range(-12, 17)), 0.25)


def error_of(config, settings, seed):
    """At window ends, where smoothers and filters have seen the same observations. Infinite if it diverged."""
    logging.getLogger("l96run").setLevel(logging.CRITICAL)
    summary = l96run.assimilate(config | {"seed": seed}, overrides=settings, output=False).summary
    if summary["diverged"] or summary["status"] != "complete":
        return math.inf
    return summary["rmse_window_end"] or summary["rmse_analysis"]


def climb(config, ladders, place):
    """The least mean error, and its place on each ladder."""
    errors = {}

    def attempt(place):
        if place in errors or not all(0 <= i < len(ladder.values) for i, ladder in zip(place, ladders, strict=True)):
            return
        found, best = [], min(errors.values(), default=math.inf)
        for seed in SEEDS:
            found.append(error_of(config, settings_at(ladders, place), seed))
            if found[-1] >= HOPELESS * best:
                break
        errors[place] = sum(found) / len(found)

    def neighbours(place):
        return [(*place[:k], place[k] + step, *place[k + 1 :]) for k in range(len(place)) for step in (-1, 1)]

    # Among runs that all diverge no step looks better, so first look for one that does not.
    safer = [tuple(i + step for i in place) for step in range(STEPS_TO_SAFETY + 1)]
    for start in [*safer, *(one for near in safer[:3] for one in neighbours(near))]:
        if min(errors.values(), default=math.inf) == math.inf:
            attempt(start)
    centre = None
    while (best := min(errors, key=errors.get)) != centre:
        centre = best
        for one in neighbours(centre):
            attempt(one)
    return errors[centre], centre


def settings_at(ladders, place):
    return {ladder.key: ladder.values[i] for ladder, i in zip(ladders, place, strict=True)}


def at_an_edge(ladders, place):
    """The keys whose ladder ends at this place. Nothing lies beyond "none", so that is no edge."""
    settings = settings_at(ladders, place)
    return [key for key, values, _ in ladders if settings[key] in (values[0], values[-1]) and settings[key] != "none"]
