"""The numbers of a report, as text in rows."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from l96run.batch.ranking import metric_of, ranked
from l96run.config.yaml_writer import one_line
from l96run.extension.quantities import Quantity, quantity_of
from l96run.pages.sweep_table import Settings, text_rows
from l96run.review.words import STATISTICS, number, with_interval
from l96run.runtime.errors import printable
from l96run.storage.sweep_file import StoredSweep
from l96run.storage.tuning_file import SCORES, StoredTuning

_MOST_SETTINGS = 200
_OF_THE_WITHHELD = {
    "withheld": "observations",
    "withheld_omb_mean": "mean OMB",
    "withheld_omb_square": "mean square OMB",
    "withheld_oma_square": "mean square OMA",
}


class PageTable(NamedTuple):
    caption: str
    header: list[str]
    rows: list[list[str]]
    text_columns: int = 1
    is_folded: bool = False


def _with_interval(summary: Mapping[str, Any], key: str) -> str:
    return with_interval(summary.get(key), summary.get(f"{key}_margin"))


def _meaning(quantity: Quantity | None) -> str:
    return printable(quantity.meaning or quantity.label) if quantity else ""


def _parts(summary: Mapping[str, Any], group: str) -> dict[str, Mapping[str, Any]]:
    """The numbers of each of the `fields` or `types`, by name; where there is only one, the flat keys."""
    parts = summary.get(group) or {}
    return {printable(name): part for name, part in parts.items()} if len(parts) > 1 else {"": summary}


def _named(*words: str) -> str:
    return ": ".join(filter(None, words))


def run_tables(
    summary: Mapping[str, Any], added: Sequence[Quantity] = (), labels: Mapping[str, str] | None = None
) -> list[PageTable]:
    """The tables of one run's summary. `labels` gives the fields their units."""
    skill = PageTable(
        "The error against the truth, and the spread: the error that the method believes it has.",
        ["", "RMSE", "spread"],
        [
            [
                _named((labels or {}).get(name, name), stage.replace("window_end", "at window ends")),
                *(_with_interval(field, f"{key}_{stage}") for key in ("rmse", "spread")),
            ]
            for name, field in _parts(summary, "fields").items()
            for stage in ("background", "analysis", "window_end", "smoothed")
            if _has(field, stage)
        ],
    )
    views = ("estimated", "assumed", "actual")
    variances = PageTable(
        "Variances per observation: estimated from the innovations, assumed by the method, and actual against the "
        "truth. They agree when the method is well set. ± is half the 95% interval.",
        ["", *views],
        [
            [_named(name, label), *(_with_interval(part, f"{key}_{view}") for view in views)]
            for name, part in _parts(summary, "types").items()
            for key, label in STATISTICS.items()
        ],
    )
    withheld = PageTable(
        "At the stations that were withheld, which test the run without a truth."
        + " All types are pooled." * (len(_parts(summary, "types")) > 1),
        ["", "withheld"],
        [
            [label, _with_interval(summary, key)]
            for key, label in _OF_THE_WITHHELD.items()
            if summary.get("withheld") and summary.get(key) is not None
        ],
    )
    everything = PageTable(
        "All the numbers",
        ["key", "meaning", "value"],
        [
            [printable(key), _meaning(quantity_of(key, added)), _with_interval(summary, key)]
            for key, value in summary.items()
            if isinstance(value, int | float) and not key.endswith("_margin")
        ],
        text_columns=2,
        is_folded=True,
    )
    return [table for table in (skill, variances, withheld, everything) if table.rows]


def _has(summary: Mapping[str, Any], stage: str) -> bool:
    return any(summary.get(f"{key}_{stage}") is not None for key in ("rmse", "spread"))


def verdict_words(codes: str) -> str:
    return codes.replace(",", ", ").replace("_", " ")


def comparison_table(names: list[str], differences: list[str], summaries: Sequence[Mapping[str, Any]]) -> PageTable:
    """A row for each run, with columns for each field and each type."""
    labels = {
        "fields": {
            "rmse_analysis": "analysis RMSE",
            "rmse_window_end": "at window ends",
            "spread_analysis": "analysis spread",
        },
        "types": {"consistency_ratio": "consistency ratio", "r_estimated": "estimated R"},
    }
    cells = [
        {
            _named(name, label): "overflow" if summary["status"] == "blew_up" else _with_interval(part, key)
            for group, keys in labels.items()
            for name, part in _parts(summary, group).items()
            for key, label in keys.items()
            if part.get(key) is not None
        }
        for summary in summaries
    ]
    columns = list(dict.fromkeys(label for own in cells for label in own))
    columns.sort(key=lambda column: column.endswith(tuple(labels["types"].values())))
    rows = [
        [name, settings, verdict_words(summary.get("verdict", "–")), *(own.get(column, "–") for column in columns)]
        for name, settings, summary, own in zip(names, differences, summaries, cells, strict=True)
    ]
    return PageTable(
        "Means after each run's burn-in. ± is half the 95% interval.",
        ["run", "what differs", "verdict", *columns],
        rows,
        3,
    )


def ranking_table(sweep: StoredSweep, rank_by: str | None) -> PageTable:
    scores = ranked(sweep, rank_by)
    header, *rows = text_rows(
        Settings(sweep, [metric_of(sweep, rank_by)], [[score] for score in scores[:_MOST_SETTINGS]])
    )
    shown = "The settings" if len(rows) == len(scores) else f"The best {len(rows)} of {len(scores):,} settings"
    caption = f"{shown}, best first, ± the standard error over seeds. Those with a diverged seed come last."
    return PageTable(caption, header, rows, len(scores[0].values), is_folded=len(rows) > 30)


def tuning_tables(tuning: StoredTuning) -> list[PageTable]:
    settings = [
        [
            printable(key) + " (undecided)" * (key in tuning.undecided),
            *(printable(one_line(side.get(key))) for side in (tuning.given, tuning.settings)),
        ]
        for key in tuning.settings
    ]
    scores = [
        [label, number(tuning.before.get(key)), number(tuning.after[key])]
        for key, label in SCORES.items()
        if key in tuning.after
    ]
    score = "A smaller mean OMB² is a better forecast."
    if tuning.lead is not None:
        score = f"The search lowers the mean OMF², of observation minus a forecast of {tuning.lead} cycles."
    return [
        PageTable("The settings that were tuned.", ["setting", "before", "after"], settings),
        PageTable(
            f"Scores from the observations alone. {score}",
            ["score", "before", "after"],
            scores,
        ),
    ]
