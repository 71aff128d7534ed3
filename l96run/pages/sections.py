"""What a report says of each kind of file."""

import base64
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from matplotlib.figure import Figure
from matplotlib.image import AxesImage

from l96run.batch.ranking import metric_of, ranked
from l96run.config.yaml_writer import one_line, to_yaml
from l96run.experiment.run import stored_summary
from l96run.pages import systems
from l96run.pages.replay import Replay, can_replay, replays_of
from l96run.pages.tables import PageTable, comparison_table, ranking_table, run_tables, tuning_tables, verdict_words
from l96run.plots import KINDS, drawn
from l96run.plots.canvas import rendered
from l96run.plots.labels import differences, file_labels, file_names, is_in_memory, model_name
from l96run.plots.parameters import estimated_options
from l96run.plots.quantities import added_quantities
from l96run.plots.run import Run
from l96run.plots.station_view import StationView, diagnosis_of
from l96run.plots.sweeps import swept_keys
from l96run.review.command import near_path
from l96run.review.diagnosis import Diagnosis
from l96run.review.systems import DiagnosisByType
from l96run.review.words import key_names, number_name, value_names, without_folders
from l96run.runtime.errors import InputError, printable
from l96run.runtime.shell import command_line
from l96run.storage.reader import StoredFile
from l96run.storage.sweep_file import StoredSweep
from l96run.storage.thinning import LeftOut
from l96run.storage.tuning_file import StoredTuning

_MOST_ILLUSTRATED = 12
_LONGEST_CONFIG = 100_000


class Picture(NamedTuple):
    figure: Figure
    kind: str
    caption: str
    command: str
    model: str
    """Pictures of the same model share their colour scales."""

    def png(self) -> str:
        """The figure as a PNG in Base64."""
        return base64.b64encode(rendered(self.figure, "png", dpi=100)).decode()


@dataclass
class Section:
    title: str
    subtitle: str = ""
    verdict: str = ""
    mood: str = "neutral"
    findings: list[str] = field(default_factory=list)
    suggested: str = ""
    notes: list[str] = field(default_factory=list)
    tables: list[PageTable] = field(default_factory=list)
    replays: dict[str, Replay] = field(default_factory=dict)
    """By the name of the run and the field. They share one slider."""
    pictures: list[Picture] = field(default_factory=list)
    config: str = ""

    def illustrate(self, files: Sequence[StoredFile], kind: str, **options: Any) -> None:
        """Add a figure to the section, or the reason why it cannot be drawn."""
        taken = {key: value for key, value in options.items() if key in KINDS[kind].options}
        try:
            canvas = drawn(files, kind, **taken)
        except InputError as error:
            self.notes.append(printable(f"There is no figure '{kind}'. {error}."))
            return
        command = _plot_command(files, kind, {key: value for key, value in taken.items() if value is not None})
        self.pictures.append(Picture(canvas.figure, kind, canvas.caption, command, model_name(files[0])))


def _plot_command(files: Sequence[StoredFile], kind: str, options: dict[str, Any]) -> str:
    """The command that draws this figure again, or the Python call for a result in memory."""
    if any(map(is_in_memory, files)):
        given = "".join(f", {key}={value!r}" for key, value in options.items())
        return f"l96run.plot({'result' if len(files) == 1 else 'results'}, {kind!r}{given})"
    sources = [
        stored.system.arguments if isinstance(stored, StationView) else [near_path(stored.path)] for stored in files
    ]
    words = [source[0] for source in sources[:-1]] + sources[-1]  # The flags are the same for all.
    flags = (word for key, value in options.items() for word in (f"--{key.replace('_', '-')}", str(value)))
    return command_line(["l96run", "plot", *words, "--kind", kind, *flags])


def _share_colour_scales(pictures: Sequence[Picture]) -> None:
    """Give like images the same colour limits, so that a colour means one value in all runs."""
    alike: dict[tuple[Any, ...], list[AxesImage]] = {}
    for picture in pictures:
        for place, image in enumerate(image for axes in picture.figure.axes for image in axes.images):
            alike.setdefault((picture.model, picture.kind, place, image.get_label()), []).append(image)
    for images in alike.values():
        limits = np.array([image.get_clim() for image in images])
        for image in images:
            image.set_clim(limits.min(), limits.max())


def sections_of(files: Sequence[StoredFile], burn_in: int | None, rank_by: str | None = None) -> list[Section]:
    """The page's sections: any comparison of the files, and then one for each."""
    sections, replayed, with_replay = [], {}, []
    illustrated = [stored for stored in files if stored.kind in ("assimilation", "nature")][:_MOST_ILLUSTRATED]
    for stored, name in zip(files, file_names(files), strict=True):
        section = Section(name)
        if not isinstance(stored, StationView):
            section.config = _config_text(to_yaml(without_folders(stored.config)))
        if not stored.header.completed:
            section.verdict, section.mood = f"holds nothing yet (status: {stored.status})", "bad"
        elif stored.kind == "sweep":
            _sweep(section, stored, rank_by)
        elif stored.kind == "tuning":
            _tuning(section, stored)
        else:
            _run(section, stored, burn_in)
            if stored not in illustrated:
                section.notes.append(f"Only the first {len(illustrated)} runs of a report get figures and a replay.")
            elif run := _illustrate_run(section, stored, burn_in, is_alone=len(files) == 1):
                for field_name, part in run.fields().items():
                    replayed[": ".join(filter(None, [name * (len(files) > 1), field_name]))] = part
                with_replay.append(section)
        sections.append(section)
    _share_colour_scales([picture for section in sections for picture in section.pictures if picture.model])
    replays = dict(zip(replayed, replays_of(list(replayed.values())), strict=True))
    if len(with_replay) > 1:
        sections.insert(0, Section("The runs, cycle by cycle", replays=replays))
    elif replays:
        with_replay[0].replays = replays
    return [*filter(None, [_comparison(files, burn_in)]), *sections]


def _illustrate_run(section: Section, stored: StoredFile, burn_in: int | None, is_alone: bool) -> Run | None:
    """Add a run's figures to its section. Returns the run if it can be replayed."""
    is_like_ours = not isinstance(stored, StationView) or stored.is_one_series
    if is_like_ours and not stored.rows:
        section.notes.append("There are no figures: output.every is longer than the run.")
        return None
    run = Run(stored) if is_like_ours else None
    kinds = _kinds(run, bool(section.verdict)) if run else []
    kinds += systems.type_kinds(stored, burn_in) if isinstance(stored, StationView) else []
    for kind in kinds if is_alone else kinds[:1]:
        section.illustrate([stored], kind, burn_in=burn_in)
    return run if run and can_replay(run) else None


def _comparison(files: Sequence[StoredFile], burn_in: int | None) -> Section | None:
    runs = [stored for stored in files if stored.kind == "assimilation" and stored.header.completed]
    if len(runs) < 2:
        return None
    section = Section("The runs compared")
    summaries = [_judged(stored, burn_in) for stored in runs]
    section.tables.append(comparison_table(file_labels(runs), differences(runs), summaries))
    diagnosed = [stored for stored, summary in zip(runs, summaries, strict=True) if "verdict" in summary]
    if drawable := [stored for stored in diagnosed if not isinstance(stored, StationView) or stored.has_arrays]:
        section.illustrate(drawable, "compare", burn_in=burn_in)
    return section


def _judged(stored: StoredFile, burn_in: int | None) -> Mapping[str, Any]:
    """The diagnosis, or the summary alone of a file that stores too little for one."""
    try:
        return diagnosis_of(stored, burn_in)
    except LeftOut as error:
        if burn_in is not None:
            raise
        return {**stored_summary(stored), "no_verdict": str(error)}


def _run(section: Section, stored: StoredFile, burn_in: int | None) -> None:
    model, status = stored.config.get("model", {}).get("name"), stored.status.replace("blew_up", "overflowed")
    extent = f"{stored.header.completed:,} cycles, {status}"
    if stored.kind == "nature":
        section.subtitle = printable(f"A nature run of {model}: {extent}.")
        return
    found = _judged(stored, burn_in)
    if isinstance(found, DiagnosisByType):
        section.subtitle = printable(systems.subtitle(found))
        section.tables = systems.type_tables(found) + (run_tables(found) if found.is_one_series else [])
    else:
        section.subtitle, section.tables = (
            printable(f"{found['method']} on {model}: {extent}."),
            run_tables(found, stored.added_quantities, {field.name: printable(field.label) for field in stored.layout}),
        )
        section.tables += systems.type_tables(found) if len(found.get("types", ())) > 1 else []
    section.subtitle += f" Means are after cycle {found['burn_in']}." if found["burn_in"] else ""
    if not isinstance(found, Diagnosis):
        section.notes.append(printable(f"There is no verdict. {found['no_verdict']}."))
        if found["diverged"]:
            section.verdict, section.mood = "diverged", "bad"
        return
    section.verdict = verdict_words(found["verdict"])
    is_open = found["verdict"] in ("inconclusive", "too_short", "free_run")
    section.mood = (
        "bad" if found["diverged"] else "good" if found["verdict"] == "consistent" else "neutral" if is_open else "bad"
    )
    section.findings = [printable(finding.text) for finding in found.findings]
    if isinstance(found, DiagnosisByType) and found.outlook:
        section.findings.append(found.outlook)
    if found["diverged"] and not {"diverged", "error_beyond_spread"} & set(found["verdict"].split(",")):
        section.verdict += ", but diverged from the truth"
        section.findings.append("The truth shows a divergence that the innovations do not: look at unobserved sites.")
    section.suggested = printable(found.command or "")
    section.notes += [printable(f"Note: {note}.") for note in found.notes]


def _kinds(run: Run, is_diagnosed: bool) -> list[str]:
    """The kinds of figure that suit the file, the most useful first."""
    state = ["map" if run.is_map else "hovmoller" if run.is_spatial else "phase"] * (run.layout.size > 1) + ["series"]
    parameters = ["parameters"] * bool(estimated_options(run.stored)) + ["added"] * bool(added_quantities(run.stored))
    if run.stored.kind == "nature" or not is_diagnosed:
        return state + parameters
    if not run.is_ours:
        return ["overview", *state * ("analysis" in run), "matrices"]
    has_members = "analysis_ensemble" in run
    has_b = has_members or "truth" in run or "background_covariance" in run
    return [
        "overview",
        *parameters,
        *state,
        *["window"] * ("window_end" in run),
        *["cost"] * ("cost_observation" in run),
        "influence" if run.stored.moves else "matrices",
        *["covariance"] * has_b,
        *["ranks"] * (has_members and "truth" in run),
    ]


def _sweep(section: Section, stored: StoredFile, rank_by: str | None) -> None:
    sweep = StoredSweep(stored)
    best = ranked(sweep, rank_by)[0]
    section.subtitle = f"A sweep: {stored.header.completed:,} of {sweep.status.size:,} runs are done."
    if not best.is_sound:
        section.verdict, section.mood = "no setting got through all its seeds", "bad"
    elif best.values:
        names = (value_names(sweep.axes[key])[index] for key, index in zip(best.values, best.place, strict=True))
        keys_in_words = key_names(list(best.values)).values()
        section.verdict = f"the best setting by {number_name(metric_of(sweep, rank_by), stored.added_quantities)} is "
        section.verdict += ", ".join(map("{} = {}".format, keys_in_words, names))
        section.mood = "good"
    section.tables.append(ranking_table(sweep, rank_by))
    keys = swept_keys(sweep)
    if len(keys) > 1:
        section.illustrate([stored], "heatmap", rank_by=rank_by)
    for key in keys[:4]:
        section.illustrate([stored], "lines", x=key, rank_by=rank_by)
    if not keys:
        section.illustrate([stored], "lines", rank_by=rank_by)


def _tuning(section: Section, stored: StoredFile) -> None:
    tuning = StoredTuning(stored)
    section.subtitle = printable(f"A tuning of {stored.header.completed} trials, which wrote {tuning.path.name}.")
    has_diverged = bool(tuning.after["lost"])
    settings = ", ".join(f"{key}={one_line(value)}" for key, value in tuning.settings.items())
    section.verdict = "no setting kept the filter on track" if has_diverged else printable(f"tuned to {settings}")
    section.mood = "bad" if has_diverged else "neutral" if tuning.undecided else "good"
    section.findings = list(map(printable, tuning.notes))
    section.tables = tuning_tables(tuning)
    section.illustrate([stored], "search")
    section.config = _config_text(tuning.text)


def _config_text(text: str) -> str:
    if len(text) > _LONGEST_CONFIG:
        text = text[:_LONGEST_CONFIG] + "\n# ... the rest is too long to show"
    return "\n".join(map(printable, text.splitlines()))
