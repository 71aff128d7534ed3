"""Is the truth like one more member? Rank histogram and continuous ranked probability score."""

import numpy as np

from l96run.runtime.arrays import Array, Block, ratio

STAGES = ("background", "analysis")


def crps(members: Array, truth: Array) -> Array:
    """E|X - truth| - ½ E|X - X'| for members[cycle, member, site]."""
    count = members.shape[1]
    errors = np.sort(members - truth[:, None], axis=1)
    weights = (2 * np.arange(count) - count + 1) / count**2
    return np.abs(errors).mean(axis=1) - weights @ errors


def rank_counts(members: Array, truth: Array) -> Array:
    """How often the truth has each rank among members[cycle, member, site]. A tie is shared among its ranks."""
    below, ties = ((compare(members, truth[:, None])).sum(axis=1).ravel() for compare in (np.less, np.equal))
    share, ends = 1 / (1 + ties), members.shape[1] + 2
    return np.cumsum(np.bincount(below, share, ends) - np.bincount(below + ties + 1, share, ends))[:-1].clip(0)


class EnsembleScores:
    def __init__(self, members: int) -> None:
        self._ranks = {stage: np.zeros(members + 1) for stage in STAGES}
        self._crps = dict.fromkeys(STAGES, 0.0)

    def add(self, block: Block) -> None:
        for stage, ranks in self._ranks.items():
            members = block[f"{stage}_ensemble"]
            ranks += rank_counts(members, block["truth"])
            self._crps[stage] += crps(members, block["truth"]).sum()

    def scores(self) -> dict[str, float]:
        return {f"crps_{stage}": float(ratio(self._crps[stage], self._ranks[stage].sum())) for stage in STAGES}

    def arrays(self) -> dict[str, Array]:
        histograms = {f"{stage}_rank_histogram": ranks for stage, ranks in self._ranks.items()}
        return {"rank": np.arange(self._ranks["analysis"].size), **histograms}
