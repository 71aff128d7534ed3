"""A sweep's settings in order of merit, laid out for reading."""

import math
from typing import TYPE_CHECKING, Annotated

import typer

from l96run.cli.text import number, print_table
from l96run.runtime.errors import printable

if TYPE_CHECKING:
    from l96run.storage.sweep_file import StoredSweep

RankBy = Annotated[
    str | None,
    typer.Option(
        "--rank-by", metavar="KEY", help="Rank a sweep by this key of --json. [default: as it was made, or by the RMSE]"
    ),
]
_SHOWN_SETTINGS = 20


def print_ranking(sweep: "StoredSweep", rank_by: str | None = None) -> None:
    from l96run.batch.ranking import WINDOW_END, metric_of, ranked

    scores, metric = ranked(sweep, rank_by), metric_of(sweep, rank_by)
    print(f"{printable(str(sweep.file.path))}: {sweep.file.header.completed} of {sweep.status.size} runs\n")
    rows = [
        [
            *map(str, score.values.values()),
            "overflow" if score.mean == math.inf else number(score.mean, 4),
            number(score.standard_error, 4),
            f"{score.diverged} of {score.seeds}" + (f" ({score.unfinished} to do)" if score.unfinished else ""),
        ]
        for score in scores[:_SHOWN_SETTINGS]
    ]
    print_table([*scores[0].values, metric, "std error", "diverged"], rows, len(scores[0].values))
    if rest := scores[_SHOWN_SETTINGS:]:
        diverged = sum(score.diverged > 0 for score in rest)
        print(f"and {len(rest)} more, {diverged} of them with a diverged seed; --csv lists every run")
    if metric == WINDOW_END and rank_by is None:
        print("\nRanked at window ends: inside a window, an analysis has seen later observations.")
    elif (best := sweep.quantity(metric).best) != "smallest":
        print(f"\nThe {best if isinstance(best, str) else f'nearest to {best:g}'} comes first.")
    if not scores[0].is_sound:
        print("\nNo setting got through all its seeds without diverging.")
    elif scores[0].values:
        print("\nBest:", printable(", ".join(f"{key}={value}" for key, value in scores[0].values.items())))
