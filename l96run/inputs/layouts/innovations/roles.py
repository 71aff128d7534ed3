"""The parts that a column of innovations can play, and the usual names for each."""

from l96run.inputs.layouts.names import ERRORS, FLAGS, WHEN, WHERE

_BEFORE = ("background", "prior", "forecast", "first_guess", "fg", "hxb", "xb", "hxf", "xf")
_AFTER = ("analysis", "posterior", "an", "hxa", "xa")
_SPREADS = ("spread", "ensemble_spread", "std", "sd", "sigma")


def _joined(stems: tuple[str, ...], *endings: str) -> tuple[str, ...]:
    forward = (f"{stem}_{ending}" for stem in stems for ending in endings)
    return (*forward, *(f"{ending}_{stem}" for stem in stems for ending in endings))


VALUES = {
    "omb": ("omb", "o-b", "o_b", "omf", "o-f", "o_minus_b", "obs_minus_background", "innovation", "fg_depar", "ombg"),
    "oma": ("oma", "o-a", "o_a", "o_minus_a", "obs_minus_analysis", "residual", "an_depar", "oman"),
    "amb": ("amb", "a-b", "a_b", "a_minus_b", "increment"),
    "observation": ("observation", "obs", "observations", "value", "obsvalue", "y", "yo"),
    "background": (*_BEFORE, *_joined(_BEFORE, "mean", "ensemble_mean")),
    "analysis": (*_AFTER, *_joined(_AFTER, "mean", "ensemble_mean")),
    "truth": ("truth", "true", "hxt", "xt"),
    "r": ("r", *ERRORS["variance"]),
    "r_root": (*ERRORS["std"], "sigma_o", "final_obs_error", "obs_error"),
    "hbh": ("hbh", "hbht", "hph", *_joined(_BEFORE, "variance", "var")),
    "hbh_root": (*_joined((*_BEFORE, "b"), *_SPREADS), "spread", "fg_error"),
    "hah": ("hah", "haht", *_joined(_AFTER, "variance", "var")),
    "hah_root": _joined((*_AFTER, "a"), *_SPREADS),
}
PLACES = {
    "longitude": ("longitude", "lon", "long"),
    "latitude": ("latitude", "lat"),
    "x": ("x",),
    "y": (),  # A y is an observation, unless it comes with an x.
    "pressure": ("pressure", "pres", "press", "plev"),
    "height": ("height", "altitude"),
    "level": ("level", "lev"),
    "channel": ("channel", "chan"),
}
NAMES: dict[str, tuple[str, ...]] = {
    "cycle": WHEN["cycle"],
    "date": ("date",),
    "time": tuple(name for name in WHEN["time"] if name != "date"),
    "station": ("station", "station_id", "statid", *WHERE["site"], "id"),
    "type": ("varno", "type", "obs_type", "observation_type", "kind", "obstype"),
    "variable": ("variable", "quantity", "varname"),
    **VALUES,
    **PLACES,
    "window_end": ("window_end",),
    "flag": ("dart_qc", *FLAGS),
    "used": ("use_flag", "analysis_use_flag", "used", "assimilated"),
}
ALIASES = {
    "site": "station",
    "value": "observation",
    "variance": "r",
    "std": "r_root",
    "background_spread": "hbh_root",
    "analysis_spread": "hah_root",
}
"""The keys of `columns` under `file`, and names that read better than ours."""


def in_words(role: str) -> str:
    name = {"r": "R", "hbh": "HBH'", "hah": "HAH'"}.get(role.removesuffix("_root"), role)
    return f"the root of {name}" if role.endswith("_root") else name
