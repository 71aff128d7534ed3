"""Run every set-up and write table.md: python -m experiments.13_published [--resume] [SET_UP ...].

With names, it runs only those and prints their rows. --resume keeps the runs that results/ already holds.
"""

import sys
from pathlib import Path

import numpy as np

import l96run
from l96run.storage.sweep_file import StoredSweep

from .expected import SET_UPS, rows

HERE = Path(__file__).parent
CLOSE = 0.1
HEADER = """\
| set-up | case | listed | ours | standard error | diverged | difference | note |
|---|---|---|---|---|---|---|---|"""


def measured(name, resume):
    """Each row, with its seeds' errors and which of them diverged."""
    output = HERE / f"results/{name}.h5"
    sweep = StoredSweep(l96run.sweep(SET_UPS[name], output=output, force=not resume, resume=resume))
    overflowed = sweep.status == "blew_up"
    for row in rows(name):
        place = sweep.axes["cases"].index(row.case)
        errors = np.where(overflowed, np.inf, row.scores(sweep.numbers))[place]
        yield row, errors, (overflowed | (sweep.numbers["diverged"] == 1))[place]


def table_line(name, row, errors, diverged):
    mean, note = errors.mean(), row.note
    if diverged.any() and not diverged.all():
        note = f"The seeds that did not diverge give {errors[~diverged].mean():#.3g}. {note}".strip()
    if np.isfinite(mean):
        difference = mean / row.value - 1
        marked = f"{difference:+.0%}" if abs(difference) <= CLOSE else f"**{difference:+.0%}**"
        ours = f"{mean:#.3g}", f"{errors.std(ddof=1) / np.sqrt(errors.size):.2g}"
    else:
        marked, ours = "**overflow**", ("", "")
    cells = f"`{name}`", row.case, f"{row.value:g}{' †' * row.is_outdated}", *ours, f"{diverged.sum()}", marked, note
    return f"| {' | '.join(cells)} |"


def main():
    names, resume = [word for word in sys.argv[1:] if word != "--resume"], "--resume" in sys.argv
    if not set(names) <= set(SET_UPS):
        sys.exit(f"{__doc__}\nThe set-ups: {', '.join(SET_UPS)}")
    lines, differences = [HEADER], []
    print(HEADER)
    for name in names or SET_UPS:
        for row, errors, diverged in measured(name, resume):
            lines.append(table_line(name, row, errors, diverged))
            differences.append((errors.mean() / row.value - 1, row.is_outdated))
            print(lines[-1], flush=True)

    difference, is_outdated = np.transpose(differences)
    misses = np.abs(difference) > CLOSE
    totals = (
        f"{(~misses).sum()} of {misses.size} rows are within {CLOSE:.0%}. Of the others, in bold, "
        f"{(difference < -CLOSE).sum()} are lower than listed, and {(misses * is_outdated).sum():.0f} are marked †: "
        "DAPPER 1.8.1 no longer gives the value that it lists."
    )
    print(f"\n{totals}")
    if not names:
        opening = "# Listed errors and ours\n\nWritten by [the study](README.md), from three seeds a row."
        (HERE / "table.md").write_text("\n".join([opening, totals, "", *lines, ""]), "utf-8")


if __name__ == "__main__":
    main()
