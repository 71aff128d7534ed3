"""Summaries, diagnoses and rankings, laid out for reading."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from l96run.cli.text import number, print_table, print_wrapped, with_margin
from l96run.errors import printable

if TYPE_CHECKING:
    from l96run.review.diagnosis import Diagnosis
    from l96run.storage.sweep_file import StoredSweep

_STATISTICS = {
    "innovation": ("HBH' + R", "OMB OMB"),
    "r": ("R", "OMA OMB"),
    "hbh": ("HBH'", "AMB OMB"),
    "hah": ("HAH'", "AMB OMA"),
}
_SINGLE_NUMBERS = {
    "rmse_window_end": "RMSE at window ends",
    "consistency_ratio": "consistency ratio",
    "dfs": "degrees of freedom for signal",
    "inflation": "mean inflation",
    "omb_mean": "mean OMB",
    "omb_autocorrelation": "lag-1 autocorrelation of OMB",
    "iterations": "iterations per minimisation",
    "unconverged": "minimisations not converged",
    "clipped": "observations clipped",
    "rejected": "observations rejected",
}
_SHOWN_SETTINGS = 20


def _value(summary: Mapping[str, Any], key: str) -> str:
    return with_margin(summary.get(key), summary.get(f"{key}_margin"))


def _divergence(summary: Mapping[str, Any]) -> str:
    return f"from cycle {summary['diverged_from']}" if summary["diverged"] else "no"


def print_summary(summary: Mapping[str, Any]) -> None:
    status = "" if summary["status"] == "complete" else f", {summary['status']}"
    print(printable(f"{summary['file']}: {summary['method']}, {summary['cycles']} cycles{status}"), end="")
    print(f" (averages after cycle {summary['burn_in']})\n")
    measures = {"rmse": "RMSE", "spread": "spread"} | ({"crps": "CRPS"} if summary.get("crps_analysis") else {})
    rows = [[stage, *(number(summary[f"{key}_{stage}"]) for key in measures)] for stage in ("background", "analysis")]
    print_table(["", *measures.values()], rows)
    print()
    rows = []
    for name, (label, product) in _STATISTICS.items():
        views = (_value(summary, f"{name}_{view}") for view in ("estimated", "assumed", "actual"))
        rows.append([label, f"<{product}>", *views])
    print_table(["variance", "from", "estimated", "assumed", "actual"], rows, text_columns=2)
    print()
    rows = [[label, _value(summary, key)] for key, label in _SINGLE_NUMBERS.items() if summary.get(key) is not None]
    print_table(None, [*rows, ["diverged", _divergence(summary)]])


def print_diagnoses(diagnoses: Sequence["Diagnosis"]) -> None:
    if len(diagnoses) == 1:
        print_summary(diagnoses[0])
    else:
        _print_side_by_side(diagnoses)
    for diagnosis in diagnoses:
        print("\nVerdict" + (f" on {printable(diagnosis['file'])}" if len(diagnoses) > 1 else ""))
        for finding in diagnosis.findings:
            print_wrapped(finding.text, "  ")
        if diagnosis["diverged"] and "diverged" not in diagnosis["verdict"]:
            print_wrapped("The truth shows a divergence that the innovations do not: look at unobserved sites.", "  ")


def _print_side_by_side(diagnoses: Sequence["Diagnosis"]) -> None:
    labels = {"method": "method", "status": "status", "cycles": "cycles"}
    for key, name in (("rmse", "RMSE"), ("spread", "spread"), ("crps", "CRPS")):
        labels |= {f"{key}_{stage}": f"{stage} {name}" for stage in ("background", "analysis")}
    for key, (name, _) in _STATISTICS.items():
        labels |= {f"{key}_{view}": f"{name} {view}" for view in ("estimated", "assumed", "actual")}
    rows = [
        [label, *(_value(diagnosis, key) for diagnosis in diagnoses)]
        for key, label in (labels | _SINGLE_NUMBERS).items()
        if any(diagnosis[key] is not None for diagnosis in diagnoses)
    ]
    rows.append(["diverged", *map(_divergence, diagnoses)])
    print_table(["", *(diagnosis["file"] for diagnosis in diagnoses)], rows)


def print_ranking(sweep: "StoredSweep") -> None:
    from l96run.batch.ranking import metric_of, ranked

    scores, header = ranked(sweep), sweep.file.header
    print(f"{printable(str(sweep.file.path))}: {header.completed} of {sweep.status.size} runs\n")
    rows = [
        [
            *map(str, score.values.values()),
            "overflow" if score.mean == float("inf") else number(score.mean, 4),
            number(score.standard_error, 4),
            f"{score.diverged} of {score.seeds}" + (f" ({score.unfinished} to do)" if score.unfinished else ""),
        ]
        for score in scores[:_SHOWN_SETTINGS]
    ]
    print_table([*scores[0].values, metric_of(sweep), "std error", "diverged"], rows, len(scores[0].values))
    if rest := scores[_SHOWN_SETTINGS:]:
        diverged = sum(score.diverged > 0 for score in rest)
        print(f"and {len(rest)} more, {diverged} of them with a diverged seed; --csv lists every run")
    if not scores[0].is_sound:
        print("\nNo setting got through all its seeds without diverging.")
    elif scores[0].values:
        print("\nBest:", printable(", ".join(f"{key}={value}" for key, value in scores[0].values.items())))
