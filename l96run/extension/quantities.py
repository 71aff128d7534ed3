"""Each number of a run's summary, declared once: its label, how it is averaged, and which value is the best.

One with `axes` is also a dataset, which a method returns for each cycle under the same name. Storage, the summary,
the ranking of a sweep, the terminal and the figures all read this table, and a method may add to it.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

Mean = Literal["cycles", "observed_cycles", "total"]
_AXES = (("time",), ("time", "site"), ("time", "station"))
ESTIMATED = "estimated_"
"""Begins the dataset and the summary key of each estimated option of the model."""


@dataclass(frozen=True)
class Quantity:
    """A dataset of a result, and the number that stands for it in the summary."""

    name: str
    label: str
    """A few words for a table or an axis."""
    axes: tuple[str, ...] = ("time",)
    """Of the dataset. With none there is no dataset, and the summary computes the number from others."""
    mean: Mean | None = "cycles"
    """After the burn-in, and after a mean over sites or stations: the mean over all cycles, that over the cycles
    with an observation, or the sum. A cycle without a value is left out. With None, the summary has no such number."""
    best: Literal["smallest", "largest"] | float = "smallest"
    """A number means that the nearest to it is the best."""
    meaning: str = ""
    """A longer description than the label, of the summary's number."""
    is_whole: bool = False
    is_listed: bool = True
    """Whether the terminal prints it on a line of its own. Those that appear in a table are not."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "axes", tuple(self.axes))
        if self.axes and not (self.name.isidentifier() and self.name.isascii()):
            raise TypeError(f"a Quantity's name takes only letters, digits and _ (got {self.name!r})")
        if self.axes and self.axes not in _AXES:
            raise TypeError(f"the axes of '{self.name}' must be one of {', '.join(map(str, _AXES))}")
        if self.mean not in (*get_args(Mean), None):
            raise TypeError(f"the mean of '{self.name}' must be one of {', '.join(get_args(Mean))}, or None")
        if isinstance(self.best, str) and self.best not in ("smallest", "largest"):
            raise TypeError(f"the best value of '{self.name}' must be 'smallest', 'largest' or a number")

    def demerit(self, value: float) -> float:
        """The value transformed so that the smallest is the best, whatever the quantity's own direction."""
        return value if self.best == "smallest" else -value if isinstance(self.best, str) else abs(value - self.best)


def _number(name: str, label: str, meaning: str = "", **more: object) -> Quantity:
    return Quantity(name, label, (), meaning=meaning, **more)  # type: ignore[arg-type]


def _in_table(name: str, label: str, meaning: str = "", **more: object) -> Quantity:
    return _number(name, label, meaning, is_listed=False, **more)


STATISTICS = {"innovation": "HBHᵀ + R", "r": "R", "hbh": "HBHᵀ", "hah": "HAHᵀ"}
VIEWS = {"estimated": "from the innovations", "assumed": "as the method assumed", "actual": "against the truth"}
OVERALL = {
    "rmse_background": "background RMSE",
    "rmse_analysis": "analysis RMSE",
    "rmse_smoothed": "RMSE of the smoother",
    "spread_background": "background spread",
    "spread_smoothed": "spread of the smoother",
    "spread_analysis": "analysis spread",
}
"""Time means of a root, each of which has a twin `NAME_overall`: the root of the mean over all times and sites."""

_BUILT_IN = (
    _in_table("cycles", "cycles completed", best="largest", is_whole=True),
    _in_table("diverged", "share of runs that diverged", "1 if the filter diverged or overflowed"),
    _in_table("rmse_background", "background RMSE", "time mean of the background's rms error"),
    _in_table("rmse_analysis", "analysis RMSE", "time mean of the analysis's rms error"),
    _in_table("spread_background", "background spread", "time mean of the background's rms spread"),
    _in_table("spread_analysis", "analysis spread", "time mean of the analysis's rms spread"),
    _number(
        "consistency_ratio",
        "consistency ratio",
        "assumed over observed standard deviation of the innovations",
        best=1.0,
    ),
    Quantity("dfs", "degrees of freedom for signal per cycle", mean="observed_cycles", best="largest"),
    Quantity(
        "inflation", "mean inflation", ("time", "site"), "observed_cycles", meaning="factor on the background variance"
    ),
    _number("omb_mean", "mean OMB", "mean innovation", best=0.0),
    *(
        _in_table(
            f"{key}_{view}",
            "innovation variance" if (key, view) == ("innovation", "estimated") else f"{view} {name}",
            f"{name} {how}",
        )
        for key, name in STATISTICS.items()
        for view, how in VIEWS.items()
    ),
    _in_table("burn_in", "burn-in (cycles)", "cycles left out of the averages", is_whole=True),
    _in_table("diverged_from", "cycle of divergence", "cycle at which it began", best="largest", is_whole=True),
    _number("rmse_window_end", "RMSE at window ends", "time mean of the analysis's rms error at the ends of windows"),
    _number("iterations", "iterations per minimisation"),
    _number("unconverged", "minimisations not converged", is_whole=True),
    _number("clipped", "observations clipped", is_whole=True),
    _number("rejected", "observations rejected", is_whole=True),
    _number("rmse_smoothed", "RMSE of the smoother", "time mean of the smoothed estimate's rms error"),
    _number("rmse_hidden", "RMSE of the hidden variables", "time mean of the rms error where nothing can be observed"),
    Quantity(
        "effective_size",
        "effective sample size",
        mean="observed_cycles",
        best="largest",
        meaning="effective number of members, 1 / sum of the squared weights",
    ),
    _number(
        "log_likelihood",
        "mean log-likelihood of OMB",
        "mean log density of an innovation, with the variance that the method assumed",
        best="largest",
    ),
    _number("withheld", "observations withheld", "observations that were monitored and not assimilated", is_whole=True),
    _number("withheld_omb_mean", "mean OMB of the withheld", best=0.0),
    _number("withheld_omb_square", "mean OMB^2 of the withheld"),
    _number("withheld_oma_square", "mean OMA^2 of the withheld"),
    *(
        _in_table(f"{key}_overall", f"overall {label}", f"{label}, as the root of the mean over all times and sites")
        for key, label in OVERALL.items()
    ),
    Quantity(
        "joint_log_likelihood",
        "joint log-likelihood",
        mean="total",
        best="largest",
        meaning="log density of all the observations together, given the earlier ones",
    ),
    Quantity("values_clipped", "values clipped to their bounds", mean="total", is_whole=True),
    _number("chi_square", "chi-square of OMB", "mean of OMB^2 over its assumed variance, in any units", best=1.0),
    _in_table(
        "r_disparity", "disparity of R", "mean R times mean 1/R; far above 1, the largest R rule the plain means"
    ),
    _number("spread_smoothed", "spread of the smoother", "time mean of the rms of `smoothed_spread`"),
    *(
        _number(f"coverage_{stage}", f"truth in the {name}'s 95% interval", "share within 1.96 spreads", best=0.95)
        for stage, name in {"analysis": "analysis", "smoothed": "smoother"}.items()
    ),
    # Scripts count the columns, so a new one goes here, after all the others.
)
QUANTITIES = {quantity.name: quantity for quantity in _BUILT_IN}
"""In the order of a summary, where `file`, `status` and `method` come before them."""
BY_FIELD = (
    "rmse_background",
    "rmse_analysis",
    "spread_background",
    "spread_analysis",
    "rmse_window_end",
    "rmse_smoothed",
    "spread_smoothed",
)
"""The numbers that the summary gives for each field. Where keys are flat they are `fields.FIELD.KEY`."""


def quantity_of(key: str, added: Iterable[Quantity] = ()) -> Quantity | None:
    """The declaration of a summary key: built in, added by a method, of a field, or of an estimated option."""
    if found := QUANTITIES.get(key) or next((one for one in added if one.name == key), None):
        return found
    if (parts := key.split("."))[0] == "fields" and len(parts) == 3 and parts[2] in BY_FIELD:
        first = QUANTITIES[parts[2]]
        return _in_table(key, f"{first.label} of {parts[1]}", f"{first.meaning}, in the field {parts[1]}")
    if key.startswith(ESTIMATED) and key.isidentifier() and key.isascii():
        option = key.removeprefix(ESTIMATED)
        return _number(key, f"estimated {option}", f"time mean of the estimate of model.{option}")
    return None
