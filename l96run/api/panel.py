"""The widgets of `explore`."""

import contextlib
import html
import math
import re
from dataclasses import replace
from typing import Any

import ipywidgets as widgets

from l96run.api.controls import SliderSpec, controls_of
from l96run.api.results import Result
from l96run.batch.grid import read_grid
from l96run.config.source import Source
from l96run.config.yaml_writer import to_yaml
from l96run.experiment.run import run_to_image
from l96run.planning.plan import plan_assimilation
from l96run.plots.live import LiveFigure
from l96run.review.diagnosis import Diagnosis, diagnose_file
from l96run.runtime.errors import L96Error
from l96run.runtime.silence import silenced

_CYCLES = 500
_LOG_STEPS = 100


class Panel(widgets.HBox):
    """`sliders` holds the widgets by dotted key. `config`, `result` and `diagnosis` are of the latest run."""

    def __init__(self, source: Source) -> None:
        if source.data.get("sweep"):  # A paper's set-up, say. Its first run stands for all.
            source = read_grid(source).source(0)
        with silenced():
            plan = plan_assimilation(source)
        if source.data.get("cycles") is None and plan.cycles > _CYCLES and plan.burn_in < _CYCLES:
            source = source.with_argument("cycles", _CYCLES, "explore")
        # Everything is drawn, so everything is kept. The inflation is listed, so that each item has a number.
        source = source.with_argument("output", None, "explore") if "output" in source.data else source
        if plan.config.inflation:
            source = source.with_argument("inflation", plan.config.settings()["inflation"], "explore")
        self._given, self._files, self._figure = source, plan.files, LiveFigure()
        self._moved: set[str] = set()
        self.config: dict[str, Any] = {}
        self.result: Result
        self.diagnosis: Diagnosis
        self.sliders: dict[str, Any] = {}
        column: list[Any] = []
        groups = controls_of(plan)
        self._controls = {control.key: control for controls in groups.values() for control in controls}
        for heading, controls in groups.items():
            self.sliders |= {control.key: _widget(control) for control in controls}
            column += [widgets.HTML(f"<b>{html.escape(heading)}</b>"), *(self.sliders[one.key] for one in controls)]
        for key, slider in self.sliders.items():
            if self._controls[key].choices:
                self._offer_what_runs(key)
            slider.observe(lambda _, key=key: self._move(key), "value")
        self._picture = widgets.Image(format="png", layout={"max_width": "100%", "object_fit": "contain"})
        self._verdict, self._yaml = widgets.HTML(), widgets.HTML(layout={"flex": "1 1 100%"})
        # The figure is beside the sliders, or where there is no room above them. It stays in sight as they scroll.
        left = widgets.VBox(column, layout={"flex": "1 1 250px", "max_width": "380px", "max_height": "75vh"})
        right = widgets.VBox(
            [self._picture, self._verdict], layout={"flex": "4 1 280px", "max_width": "780px", "order": "-1"}
        )
        super().__init__([left, right, self._yaml], layout={"flex_flow": "row wrap"})
        self._run()

    def _offer_what_runs(self, key: str) -> None:
        """Leave out the choices that the rest of the config rules out, such as a boxcar for the hybrid's B."""
        slider, control, legal = self.sliders[key], self._controls[key], []
        self._moved = {key, *control.partners}
        for choice in control.choices:
            slider.value = choice
            with contextlib.suppress(L96Error), silenced():
                plan_assimilation(self._source(), self._files)
                legal.append(choice)
        self._moved = set()
        slider.options = [choice for choice in control.choices if choice in (*legal, control.value)]
        slider.value = control.value

    def _move(self, key: str) -> None:
        slider = self.sliders[key]
        if (tidy := _tidy(slider)) != slider.value:
            slider.value = tidy  # That calls this again.
            return
        self._moved |= {key, *self._controls[key].partners}
        try:
            self._run()
        except L96Error as error:
            self._picture.layout.opacity = "0.3"
            self._verdict.value = f"<p><b>These settings cannot run.</b> {_as_html(str(error))}</p>"

    def _source(self) -> Source:
        source = self._given
        for key, slider in self.sliders.items():
            control = self._controls[key]
            if control.choices:  # A block keeps only the keys that its new choice knows.
                block, settings = key.removesuffix(".name"), control.choices[slider.value]
                for partner in control.partners:
                    self.sliders[partner].disabled = partner.rpartition(".")[2] not in settings
                if key in self._moved:
                    source = source.with_argument(
                        block, {k: v for k, v in settings.items() if v is not None}, control.label
                    )
            elif key in self._moved and not slider.disabled:
                source = source.with_argument(key, slider.value, control.label)
        return replace(source, assignments=())

    def _run(self) -> None:
        source = self._source()
        with silenced():
            result = Result("<explore>", run_to_image(plan_assimilation(source, self._files))[1], source.tables)
            diagnosis = diagnose_file(result)
        self.config, self.result, self.diagnosis = source.with_absolute_paths(), result, diagnosis
        self._picture.layout.opacity = "1" if result.rows else "0.3"
        if result.rows:
            self._picture.value = self._figure.png(result, diagnosis)
        self._verdict.value = (
            f'<p style="line-height: 1.4">{_scores(result, diagnosis)} {_as_html(diagnosis["advice"])}</p>'
        )
        text = html.escape(to_yaml(self.config))
        self._yaml.value = f'<b>config</b><pre style="line-height: 1.25; white-space: pre-wrap">{text}</pre>'


def _scores(result: Result, diagnosis: Diagnosis) -> str:
    """The run's main numbers, as HTML. A run that overflowed has none, since its last cycles would rule the means."""
    sentences = []
    for name, found in (
        {} if result.status == "blew_up" else diagnosis.get("fields") or result.summary["fields"]
    ).items():
        numbers = {"analysis RMSE": found.get("rmse_analysis"), "spread": found.get("spread_analysis")}
        if known := ", ".join(f"{label} {value:.3g}" for label, value in numbers.items() if value is not None):
            sentences.append(
                f"{result.layout[name].label}: {known}."
                if len(result.layout) > 1
                else f"{known[0].upper()}{known[1:]}."
            )
    return f"<b>{html.escape(' '.join(sentences))}</b>"


def _tidy(slider: Any) -> Any:
    """The slider's value, rounded if it was dragged. One that was typed stays as it is."""
    value = slider.value
    if not isinstance(value, float):
        return value
    if isinstance(slider, widgets.FloatLogSlider) and float(f"{value:.10g}") != float(f"{value:.13g}"):
        steps = (math.log10(value) - slider.min) / slider.step
        if math.isclose(steps, round(steps), abs_tol=1e-6) and 0 < round(steps) < _LOG_STEPS:
            return float(f"{value:.3g}")
    tidy = float(f"{value:.13g}")
    low, high = (10**end if isinstance(slider, widgets.FloatLogSlider) else end for end in (slider.min, slider.max))
    return tidy if low <= tidy <= high else value


def _widget(control: SliderSpec) -> Any:
    common = {"description": control.label, "tooltip": control.key, "value": control.value}
    common |= {"style": {"description_width": "110px"}, "layout": {"width": "auto", "flex": "none"}}
    if control.choices:
        return widgets.Dropdown(options=list(control.choices), **common)
    common["continuous_update"] = False  # Or a drag would queue a run for every step on its way.
    if isinstance(control.value, int):
        return widgets.IntSlider(min=control.low, max=control.high, **common)
    if control.is_logarithmic:
        low, high = math.log10(control.low), math.log10(control.high)
        return widgets.FloatLogSlider(min=low, max=high, step=(high - low) / _LOG_STEPS, readout_format=".6", **common)
    step = 10.0 ** math.floor(math.log10((control.high - control.low) / 40))
    return widgets.FloatSlider(min=control.low, max=control.high, step=step, readout_format=".6", **common)


def _as_html(text: str) -> str:
    return re.sub("`(.*?)`", r"<code>\1</code>", html.escape(text))
