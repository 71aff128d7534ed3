"""python -m experiments.8_choosing [--resume]. --resume keeps what results/ already holds."""

import json
import math
import re
import sys
from concurrent.futures import ProcessPoolExecutor

from experiments.study import Study, curve
from l96run.plots.style import log_scale

from .contestants import LORENZ63, ON_LORENZ63, ON_THE_RING, SET_UPS

study = Study(__file__)
CONTESTS = {title: (config, ON_THE_RING) for title, config in SET_UPS.items()} | {"Lorenz-63": (LORENZ63, ON_LORENZ63)}
STYLES = {
    name: f"C{index % 7}{marker}{('-', ':', '-.')[index // 7]}"
    for index, (name, marker) in enumerate(zip(ON_THE_RING | ON_LORENZ63, "osD^v<>P*Xhpd8H", strict=True))
}


def results_of(title, name):
    path = study.folder / "results" / (re.sub(r"\W+", "_", f"{title} {name}") + ".json")
    if not ("--resume" in sys.argv and path.exists()):
        config, contestants = CONTESTS[title]
        path.parent.mkdir(exist_ok=True)
        path.write_text(json.dumps(contestants[name].tuned(config)))
    return json.loads(path.read_text())


def draw(axes, results):
    for name, found in results.items():
        sizes, errors = [one["members"] for one in found], [one["error"] for one in found]
        if sizes == [None]:
            curve(axes, [5, 40], errors * 2, name, f"{STYLES[name][:2]}--")
        else:
            curve(axes, sizes, errors, name, STYLES[name], markersize=5)
        for one in found:
            if one["edges"] and one["error"] < math.inf:
                print(f"  best at the edge of {', '.join(one['edges'])}: {one}")
    least = min(one["error"] for found in results.values() for one in found)
    axes.set(xlabel="members", ylabel="RMSE", ylim=(0.92 * least, 3.2 * least))
    log_scale(axes, "x")
    axes.get_legend().remove()


def main():
    entries = [(title, name) for title, (_, contestants) in CONTESTS.items() for name in contestants]
    with ProcessPoolExecutor() as pool:
        results = dict(zip(entries, pool.map(results_of, *zip(*entries, strict=True)), strict=True))
    with study.figure("RMSE at window ends, each method at its best settings", 2, 3) as panels:
        legend = {}
        for axes, (title, (_, contestants)) in zip(panels.flat, CONTESTS.items(), strict=True):
            axes.set(title=title)
            draw(axes, {name: results[title, name] for name in contestants})
            legend |= {line.get_label(): line for line in axes.lines}
        axes.figure.legend(legend.values(), legend, loc="outside lower center", ncols=8)


if __name__ == "__main__":
    main()
