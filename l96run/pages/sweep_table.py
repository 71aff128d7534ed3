"""A sweep as a table for a paper or a spreadsheet: a row for each setting, in the order of its grid."""

import csv
import io
import math
import re
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from l96run.batch.ranking import Score, metric_of, ranked
from l96run.review.export import write_export
from l96run.review.words import key_names, number_name, value_names, with_interval
from l96run.runtime.errors import InputError, as_called, excerpt, suggestion
from l96run.runtime.text_files import csv_cell
from l96run.storage.reader import StoredFile
from l96run.storage.sweep_file import StoredSweep

_IN_TEX = {
    **{letter: "\\" + letter for letter in "#$%&_{}"},
    **{letter: "{" + letter + "}" for letter in "[]*"},  # After the end of a row, TeX would take these for options.
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "`": r"\textasciigrave{}",
    "±": r"$\pm$",
    "ᵀ": r"$^\mathsf{T}$",
    "–": "--",
}
_MARKDOWN_MARKS = re.compile(r"[\\`*_\[\]<>|&~$]")


class Settings(NamedTuple):
    sweep: StoredSweep
    metrics: list[str]
    rows: list[list[Score]]
    """For each setting, the score by each metric."""

    @property
    def keys(self) -> list[str]:
        return list(self.rows[0][0].values)


def export_sweep(stored: StoredFile, path: Path, metrics: Sequence[str] = (), force: bool = False) -> list[str]:
    """Write the table, and return the summary keys in it. By default that is the one which ranks the sweep."""
    writers: dict[str, Callable[[Settings], str]] = {".tex": _tex, ".md": _markdown, ".csv": _csv}
    if path.suffix.lower() not in writers:
        raise InputError(f"{path}: a sweep is exported as a table, whose name ends in {', '.join(writers)}")
    settings = settings_of(StoredSweep(stored), metrics)
    write_export(path, writers[path.suffix.lower()](settings).encode(), force)
    return settings.metrics


def settings_of(sweep: StoredSweep, metrics: Sequence[str] = ()) -> Settings:
    known = [key for key, values in sweep.numbers.items() if any(map(math.isfinite, values.flat))]
    for key in metrics:
        if key not in known:
            fault = f"no run in {sweep.file.path} has {excerpt(key)}"
            raise InputError(f"{as_called('--variable', 'variables')}: {fault}; {suggestion(key, known)}")
    rankings = [ranked(sweep, key) for key in dict.fromkeys(metrics)] or [ranked(sweep)]
    columns = [sorted(ranking, key=lambda score: score.place) for ranking in rankings]
    return Settings(
        sweep, list(dict.fromkeys(metrics)) or [metric_of(sweep)], list(map(list, zip(*columns, strict=True)))
    )


def text_rows(settings: Settings) -> list[list[str]]:
    """The header, and then the rows."""
    values = [value_names(settings.sweep.axes[key]) for key in settings.keys]
    rows = [
        [
            *key_names(settings.keys).values(),
            *(number_name(key, settings.sweep.file.added_quantities) for key in settings.metrics),
            "diverged",
        ]
    ]
    for scores in settings.rows:
        first = scores[0]
        rows.append(
            [
                *(names[index] for names, index in zip(values, first.place, strict=True)),
                *(with_interval(score.mean, score.standard_error) for score in scores),
                f"{first.diverged} of {first.seeds}" + f" ({first.unfinished} to do)" * bool(first.unfinished),
            ]
        )
    return rows


def _tex(settings: Settings) -> str:
    """A plain `tabular`, which needs no package."""

    def escaped(text: str) -> str:
        return re.sub("-(?=-)", "-{}", text).translate(str.maketrans(_IN_TEX))

    def as_number(text: str) -> str:
        return re.sub("^-", "$-$", escaped(text))

    count = len(settings.keys)
    header, *rows = (
        " & ".join([*map(escaped, row[:count]), *map(as_number, row[count:])]) + r" \\" for row in text_rows(settings)
    )
    begin = rf"\begin{{tabular}}{{{'l' * count}{'r' * (len(settings.metrics) + 1)}}}"
    comment = "% Means over all seeds, the diverged too, with their standard errors."
    return "\n".join([comment, begin, r"\hline", header, r"\hline", *rows, r"\hline", r"\end{tabular}", ""])


def _markdown(settings: Settings) -> str:
    rows = [[_MARKDOWN_MARKS.sub(r"\\\g<0>", cell) for cell in row] for row in text_rows(settings)]
    rows.insert(1, ["---"] * len(settings.keys) + ["---:"] * (len(settings.metrics) + 1))
    return "".join(f"| {' | '.join(row)} |\n" for row in rows)


def _csv(settings: Settings) -> str:
    """The table for programs, with the plain keys and every digit. An overflow makes a mean `inf`."""
    numbers = [f"{key}_{part}" for key in settings.metrics for part in ("mean", "standard_error")]
    rows: list[list[Any]] = [[*settings.keys, *numbers, "seeds", "diverged", "unfinished"]]
    for scores in settings.rows:
        first, values = scores[0], [value for score in scores for value in (score.mean, score.standard_error)]
        known = [None if math.isnan(value) else value for value in values]
        rows.append([*first.values.values(), *known, first.seeds, first.diverged, first.unfinished])
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows(map(csv_cell, row) for row in rows)
    return text.getvalue()
