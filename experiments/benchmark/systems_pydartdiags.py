"""Run by the peer's Python: read an obs_seq.final, and on request print the statistics of each type."""

import sys

from pydartdiags.obs_sequence.obs_sequence import ObsSequence
from pydartdiags.stats import stats

path, task = sys.argv[1:]
sequence = ObsSequence(path)
if task == "statistics":
    used = stats.select_used_qcs(sequence.df).copy()
    stats.diag_stats(used)
    print(stats.grand_statistics(used).to_json(orient="records", double_precision=15))
