"""Nature runs that several runs share."""

import copy
import json

from l96run.experiment.nature import NatureSource, Replay, open_nature
from l96run.planning.plan import Plan

LARGEST_SHARED_NATURE = 2**25
"""In numbers, so 256 MB. A longer nature run is streamed by each run instead."""


def nature_key(plan: Plan) -> str:
    digests = [plan.files.digests.get(path) for path in plan.header.inputs]
    return json.dumps([plan.nature_settings, plan.observing.types.names, digests], sort_keys=True)


class SharedNature:
    """`open_nature` with a cache of the last nature run. Runs come sorted by their nature, so each is computed once."""

    def __init__(self) -> None:
        self._last: dict[str, Replay] = {}

    def __call__(self, plan: Plan) -> NatureSource:
        width = plan.config.truth_model.state_size + 2 * plan.observing.H.positions.size
        if plan.cycles * width > LARGEST_SHARED_NATURE:
            return open_nature(plan)
        key = nature_key(plan)
        unplayed = self._last.get(key)
        if unplayed is None:
            self._last = {}
            nature = open_nature(plan)
            unplayed = Replay(nature.initial_truth, nature.take(plan.cycles))
            self._last = {key: unplayed}
        return copy.copy(unplayed)
