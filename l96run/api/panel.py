"""The widgets of `explore`."""

import contextlib
import html
import logging
import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import ipywidgets as widgets

from l96run.api.controls import ASSUMED_R, LENGTH, NETWORK, STATIONS, TAPER, TRUE_R, Control, controls_of
from l96run.api.results import Result
from l96run.config.source import Source
from l96run.config.yaml_writer import to_yaml
from l96run.experiment.run import run_to_image
from l96run.planning.plan import plan_assimilation
from l96run.plots.live import LiveFigure
from l96run.review.diagnosis import Diagnosis, diagnose_file
from l96run.runtime.errors import L96Error

_CYCLES = 500
_TOGETHER = ({TRUE_R, ASSUMED_R}, {NETWORK, STATIONS}, {TAPER, LENGTH})
"""One of a pair would change the meaning of the other while that is unset."""


class Panel(widgets.HBox):
    """`sliders` holds the widgets by dotted key. `config`, `result` and `diagnosis` are of the latest run."""

    def __init__(self, source: Source) -> None:
        plan = plan_assimilation(source)
        if source.data.get("cycles") is None and plan.cycles > _CYCLES and plan.burn_in < _CYCLES:
            source = source.with_argument("cycles", _CYCLES, "explore")
        # Everything is drawn, so everything is kept. The inflation is listed, so that each item has a number.
        source = source.with_argument("output", None, "explore") if "output" in source.data else source
        if plan.config.inflation:
            source = source.with_argument("inflation", plan.config.settings()["inflation"], "explore")
        self._given, self._files, self._figure = source, plan.files, LiveFigure(plan.config.model.grid)
        self._moved: set[str] = set()
        self.config: dict[str, Any] = {}
        self.result: Result
        self.diagnosis: Diagnosis
        self.sliders: dict[str, Any] = {}
        column: list[Any] = []
        for heading, controls in controls_of(plan).items():
            self.sliders |= {control.key: _widget(control) for control in controls}
            column += [widgets.HTML(f"<b>{html.escape(heading)}</b>"), *(self.sliders[one.key] for one in controls)]
        for key, slider in self.sliders.items():
            slider.observe(lambda _, key=key: self._move(key), "value")
        self._picture = widgets.Image(format="png", layout={"max_width": "100%", "object_fit": "contain"})
        self._verdict, self._yaml = widgets.HTML(), widgets.HTML()
        left = widgets.VBox([*column, self._yaml], layout={"flex": "0 0 350px"})
        right = widgets.VBox([self._picture, self._verdict], layout={"flex": "1 1 420px", "max_width": "780px"})
        super().__init__([left, right], layout={"flex_flow": "row wrap"})
        self._run()

    def _move(self, key: str) -> None:
        self._moved |= next((pair for pair in _TOGETHER if key in pair), {key}) & self.sliders.keys()
        try:
            self._run()
        except L96Error as error:
            self._picture.layout.opacity = "0.3"
            self._verdict.value = f"<p><b>These settings cannot run.</b> {_as_html(str(error))}</p>"

    def _source(self) -> Source:
        source = self._given
        for key, slider in self.sliders.items():
            if key in self._moved:
                value = float(f"{slider.value:.3g}") if isinstance(slider.value, float) else slider.value
                source = source.with_argument(key, None if slider.disabled else value, slider.description)
        return replace(source, assignments=())

    def _run(self) -> None:
        if TAPER in self.sliders:
            self.sliders[LENGTH].disabled = self.sliders[TAPER].value == "none"
        source = self._source()
        with _quiet():
            result = Result("<explore>", run_to_image(plan_assimilation(source, self._files))[1], source.tables)
            diagnosis = diagnose_file(result)
        self.config, self.result, self.diagnosis = source.with_absolute_paths(), result, diagnosis
        self._picture.value, self._picture.layout.opacity = self._figure.png(result, diagnosis), "1"
        numbers = {"Analysis RMSE": diagnosis["rmse_analysis"], "spread": diagnosis["spread_analysis"]}
        known = ", ".join(f"{name} {value:.3g}" for name, value in numbers.items() if value is not None)
        self._verdict.value = f'<p style="line-height: 1.4"><b>{known}.</b> {_as_html(diagnosis["advice"])}</p>'
        text = html.escape(to_yaml(self.config))
        self._yaml.value = f'<b>config</b><pre style="line-height: 1.25; white-space: pre-wrap">{text}</pre>'


def _widget(control: Control) -> Any:
    common = {"description": control.label, "tooltip": control.key, "value": control.value}
    common |= {"style": {"description_width": "110px"}, "layout": {"width": "340px"}}
    if control.choices:
        return widgets.Dropdown(options=control.choices, **common)
    common["continuous_update"] = False  # Or a drag would queue a run for every step on its way.
    if isinstance(control.value, int):
        return widgets.IntSlider(min=control.low, max=control.high, **common)
    if control.is_logarithmic:
        low, high = math.log10(control.low), math.log10(control.high)
        return widgets.FloatLogSlider(min=low, max=high, step=(high - low) / 100, readout_format=".3g", **common)
    step = 10.0 ** math.floor(math.log10((control.high - control.low) / 40))
    return widgets.FloatSlider(min=control.low, max=control.high, step=step, readout_format=".3g", **common)


def _as_html(text: str) -> str:
    return re.sub("`(.*?)`", r"<code>\1</code>", html.escape(text))


@contextlib.contextmanager
def _quiet() -> Iterator[None]:
    """The verdict says it all, and a warning for each move would pile up under the panel."""
    log = logging.getLogger("l96run")
    was_disabled, log.disabled = log.disabled, True
    try:
        yield
    finally:
        log.disabled = was_disabled
