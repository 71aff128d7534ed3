"""The numbers of a report, as text in rows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from l96run.batch.ranking import metric_of, ranked
from l96run.config.yaml_writer import one_line
from l96run.diagnostics.summary import NUMBERS
from l96run.review.words import STATISTICS, number, with_interval
from l96run.runtime.errors import printable
from l96run.storage.sweep_file import StoredSweep
from l96run.storage.tuning_file import SCORES, StoredTuning

_MOST_SETTINGS = 200


class Table(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1
    is_folded: bool = False


def _with_interval(summary: Mapping[str, Any], key: str) -> str:
    return with_interval(summary.get(key), summary.get(f"{key}_margin"))


def run_tables(summary: Mapping[str, Any]) -> list[Table]:
    stages = [stage for stage in ("background", "analysis", "window_end", "smoothed") if _has(summary, stage)]
    skill = Table(
        "The error against the truth, and the spread: the error that the method believes it has.",
        ["", "RMSE", "spread"],
        [
            [
                stage.replace("window_end", "at window ends"),
                *(_with_interval(summary, f"{key}_{stage}") for key in ("rmse", "spread")),
            ]
            for stage in stages
        ],
    )
    views = ("estimated", "assumed", "actual")
    variances = Table(
        "Variances per observation: estimated from the innovations, assumed by the method, and actual against the "
        "truth. They agree when the method is well set. ± is half the 95% interval.",
        ["", *views],
        [[label, *(_with_interval(summary, f"{name}_{view}") for view in views)] for name, label in STATISTICS.items()],
    )
    everything = Table(
        "All the numbers",
        ["key", "meaning", "value"],
        [
            [printable(key), NUMBERS.get(key, ""), _with_interval(summary, key)]
            for key, value in summary.items()
            if isinstance(value, int | float) and not key.endswith("_margin")
        ],
        text_columns=2,
        is_folded=True,
    )
    return [table for table in (skill, variances, everything) if table.rows]


def _has(summary: Mapping[str, Any], stage: str) -> bool:
    return any(summary.get(f"{key}_{stage}") is not None for key in ("rmse", "spread"))


def comparison_table(names: list[str], differences: list[str], summaries: Sequence[Mapping[str, Any]]) -> Table:
    columns = {
        "rmse_analysis": "analysis RMSE",
        "rmse_window_end": "at window ends",
        "spread_analysis": "analysis spread",
        "consistency_ratio": "consistency ratio",
        "r_estimated": "estimated R",
    }
    keys = [key for key in columns if any(summary[key] is not None for summary in summaries)]
    rows = [
        [
            name,
            settings,
            summary.get("verdict", "–").replace(",", ", "),
            *("overflow" if summary["status"] == "blew_up" else _with_interval(summary, key) for key in keys),
        ]
        for name, settings, summary in zip(names, differences, summaries, strict=True)
    ]
    return Table(
        "Means after each run's burn-in.", ["run", "what differs", "verdict", *(columns[key] for key in keys)], rows, 3
    )


def ranking_table(sweep: StoredSweep) -> Table:
    scores = ranked(sweep)
    rows = [
        [
            *(printable(str(value)) for value in score.values.values()),
            number(score.mean),
            number(score.standard_error),
            f"{score.diverged} of {score.seeds}" + (f" ({score.unfinished} to do)" if score.unfinished else ""),
        ]
        for score in scores[:_MOST_SETTINGS]
    ]
    shown = "The settings" if len(rows) == len(scores) else f"The best {len(rows)} of {len(scores):,} settings"
    header = [*map(printable, scores[0].values), metric_of(sweep), "standard error", "diverged"]
    caption = f"{shown}, best first. One with a diverged seed comes after all those with none."
    return Table(caption, header, rows, len(scores[0].values), is_folded=len(rows) > 30)


def tuning_tables(tuning: StoredTuning) -> list[Table]:
    settings = [
        [
            printable(key) + " (undecided)" * (key in tuning.undecided),
            *(printable(one_line(side.get(key))) for side in (tuning.given, tuning.settings)),
        ]
        for key in tuning.settings
    ]
    scores = [[label, number(tuning.before[key]), number(tuning.after[key])] for key, label in SCORES.items()]
    return [
        Table("The settings that were searched.", ["setting", "before", "after"], settings),
        Table(
            "Scores from the observations alone. A smaller mean OMB² is a better forecast.",
            ["score", "before", "after"],
            scores,
        ),
    ]
