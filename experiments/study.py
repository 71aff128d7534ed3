"""What the studies share: run a config beside them, reduce a sweep over its seeds, and draw."""

import contextlib
import subprocess
import sys
from pathlib import Path

import numpy as np
import yaml

import l96run
from experiments.climbing import at_an_edge, climb, settings_at
from l96run.plots.canvas import Canvas
from l96run.plots.style import curve_look
from l96run.storage.sweep_file import StoredSweep


class Study:
    def __init__(self, script):
        self.folder = Path(script).parent

    def command(self, verb, name, *options):
        words = [sys.executable, "-m", "l96run", verb, self.folder / f"{name}.yaml", "--quiet", *options]
        return subprocess.run(words, check=True, stdout=subprocess.PIPE, text=True).stdout

    def sweep(self, name, *options):
        output = self.folder / f"results/{name}.h5"
        self.command("sweep", name, "--force", "-o", output, *options)
        return StoredSweep(l96run.load(output))

    def tuned(self, name, cases, *ladders):
        """For each case, which is a dict of the method's options: the least error, and the settings that give it."""
        config = yaml.safe_load((self.folder / f"{name}.yaml").read_text(encoding="utf-8"))
        place, found = tuple(ladder.values.index(ladder.first) for ladder in ladders), []
        for case in cases:
            error, place = climb(config | {"method": config["method"] | case}, ladders, place)
            found.append((error, settings_at(ladders, place)))
            print(
                name,
                case,
                f"{error:.3f}",
                found[-1][1],
                *(f"{key} is at an edge" for key in at_an_edge(ladders, place)),
            )
        return found

    @contextlib.contextmanager
    def figure(self, title, rows, columns, **options):
        with Canvas(title=title).drawing() as canvas:
            panels = np.array(canvas.panels(rows * columns, columns, 4.2, 3.4, **options)).reshape(rows, columns)
            yield panels.squeeze()[()]
        canvas.figure.savefig(self.folder / "figure.png", dpi=90)
        print(self.folder / "figure.png")


def over_seeds(sweep, key="rmse_analysis"):
    """The mean over the last axis, which is the seed. An overflow makes it infinite."""
    return np.where(sweep.status == "blew_up", np.inf, sweep.numbers[key]).mean(axis=-1)


def best_over(sweep, errors, *keys):
    """The least of `errors` along these swept keys. It says so if a grid ends where the error is still falling."""
    axes = tuple(list(sweep.axes).index(key) for key in keys)
    best = errors.min(axis=axes)
    for key, axis in zip(keys, axes, strict=True):
        inside = np.take(errors, range(1, errors.shape[axis] - 1), axis).min(axis=axes)
        for place in np.argwhere(best < inside):
            edge = np.argmin(errors.min(axis=tuple(set(axes) - {axis}), keepdims=True), axis, keepdims=True)
            value = sweep.axes[key][edge.reshape(best.shape)[tuple(place)]]
            ends, within = best[tuple(place)], inside[tuple(place)]
            print(f"{sweep.file.path.stem} {place}: best at the edge, {key} = {value}: {ends:.3g}, not {within:.3g}")
    return best


def kept_runs(sweep):
    """The files of a sweep run with --keep, in the shape of its grid."""
    runs = np.empty(sweep.status.shape, object)
    for place, path in np.ndenumerate(sweep.file["run_file"]):
        runs[place] = l96run.load(path)
    return runs


def curve(axes, x, y, label, style=None, **options):
    """Draw one line, with a gap where a run overflowed, and print its numbers."""
    print(f"{axes.get_title()}; {label}:", ", ".join(f"{a:.3g}: {b:.3g}" for a, b in zip(x, y, strict=True)))
    if style is None:  # Unlike the panel's other curves.
        options = curve_look(len(axes.get_legend_handles_labels()[1]), has_markers=True) | options
    (line,) = axes.plot(x, np.where(np.isfinite(y), y, np.nan), *[style] * bool(style), label=label, **options)
    axes.legend()
    return line
