"""Homework to mark: a config, what a student made of it, and what `compare` should say."""

import math
from dataclasses import dataclass, field

import numpy as np
from students import Student

import l96run

HALF = {"network": {"name": "regular", "count": 20}, "error_variance": 0.5}
R_KEY, B_KEY, L_KEY = "observations.assumed.error_variance", "method.background.variance", "method.localization.length"
GAUSSIAN_B = {"name": "gaussian", "variance": 0.4, "length": 1.0}
ADAPTIVE = {"name": "adaptive", "fade": False}


def local(name, members=10, length=4, taper="gaspari_cohn"):
    return {"name": name, "members": members, "localization": {"name": taper, "length": length}}


# The config, the student's function, what they typed in, and that function's own arguments.
COURSE = {
    "oi": ({"method": {"name": "oi", "background": GAUSSIAN_B}}, "static", {}, {"variance": 0.4, "length": 1.0}),
    "3dvar": ({"method": "3dvar"}, "static", {}, {"minimiser": "L-BFGS-B"}),
    "ekf": ({"method": "ekf", "inflation": 1.1}, "ekf", {"rho": 1.1}, {}),
    "enkf": ({"method": local("enkf", 30), "inflation": 1.08}, "enkf", {"rho": 1.08, "L": 4}, {}),
    "ensrf": ({"method": local("ensrf"), "inflation": 1.08}, "ensrf", {"rho": 1.08, "L": 4}, {}),
    "letkf": ({"method": local("letkf"), "inflation": 1.08}, "letkf", {"rho": 1.08, "L": 4}, {}),
    "adaptive": ({"method": local("letkf"), "inflation": ADAPTIVE}, "letkf", {"rho": 1.1, "L": 4}, {"prior_sd": 0.04}),
    "4dvar": ({"method": "4dvar"}, "var4d", {}, {}),
}
RIGHT, UNKNOWN = "right", "unknown"


@dataclass
class Case:
    method: str
    expected: object
    """RIGHT, UNKNOWN, a slip's code, or dotted keys and values."""
    slip: str = ""
    typed: dict = field(default_factory=dict)
    arguments: dict = field(default_factory=dict)
    saves: tuple = ("analysis",)
    decimals: int | None = None
    config: dict = field(default_factory=dict)

    def __str__(self):
        parts = [self.method, self.slip, *(f"{key}={value}" for key, value in (self.typed | self.arguments).items())]
        return "-".join(filter(None, [*parts, *self.saves[1:], self.decimals and f"{self.decimals}f"])).replace(" ", "")

    def made(self, cycles=40, seed=1):
        """The config, and the arrays that the student saves."""
        config, function, typed, arguments = COURSE[self.method]
        config = {"cycles": cycles, "seed": seed, "observations": HALF} | config | self.config
        result = l96run.assimilate(config, output=False)
        data = dict(np.load(l96run.export(result, "class.npz", force=True)))
        typed = {"R": config["observations"].get("error_variance", 1.0)} | typed | self.typed
        with np.errstate(all="ignore"):
            arrays = getattr(Student(data, self.slip, **typed), function)(**arguments | self.arguments)
        return config, {
            name: arrays[name] if self.decimals is None else arrays[name].round(self.decimals) for name in self.saves
        }

    def mark(self, found):
        """'right', 'missed' if a cause was not found, or 'wrong'."""
        if self.expected == RIGHT or found["agrees"]:
            return "right" if found["agrees"] == (self.expected == RIGHT) else "wrong"
        if not found["explained_by"]:
            return "right" if self.expected == UNKNOWN else "missed"
        return "right" if any(map(self._is, [found["explained_by"], *found["also_explained_by"]])) else "wrong"

    def _is(self, cause):
        if isinstance(self.expected, str):
            return cause.get("slip") == self.expected
        return cause.keys() == self.expected.keys() and all(
            math.isclose(cause[key], value, rel_tol=1e-4) if isinstance(value, float) else cause[key] == value
            for key, value in self.expected.items()
        )


BOTH, SPREAD = ("analysis", "background"), ("analysis", "background", "analysis_spread")
DRAWS, MEMBERS = ("analysis", "perturbations"), ("analysis", "analysis_ensemble")
RIGHT_ONES = [Case(method, RIGHT) for method in COURSE] + [
    Case("oi", RIGHT, decimals=2),
    Case("ekf", RIGHT, "central", saves=SPREAD),
    Case("ekf", RIGHT, typed={"real": np.float32}),
    Case("enkf", RIGHT, arguments={"centred": False}, saves=SPREAD),
    Case("enkf", RIGHT, arguments={"centred": False}, saves=DRAWS, decimals=6),
    Case("enkf", RIGHT, saves=DRAWS, decimals=2),
    Case("enkf", RIGHT, saves=MEMBERS, decimals=5),
    Case("letkf", RIGHT, typed={"real": np.float32}, decimals=5),
    Case("adaptive", RIGHT, saves=(*SPREAD, "inflation"), decimals=4),
    Case("4dvar", RIGHT, arguments={"minimiser": "L-BFGS-B"}),
]
PLANTED = [
    Case("oi", {R_KEY: 0.5**0.5}, typed={"R": 0.5**0.5}),
    Case("oi", {B_KEY: 0.16}, arguments={"variance": 0.16}, decimals=4),
    Case("oi", {"method.background.length": 0.5**0.5}, arguments={"length": 0.5**0.5}),
    Case("oi", "no_wrap", "no_wrap"),
    Case("oi", "sites_from_1", "from_1", decimals=3),
    Case("oi", "no_first_forecast", "analysis_first"),
    Case("3dvar", {B_KEY: 0.5}, arguments={"variance": 0.5}),
    Case("3dvar", "observations_late", "late"),
    Case("3dvar", "euler_step", "euler", saves=BOTH),
    Case("3dvar", {"model.forcing": 8.5}, typed={"F": 8.5}),
    Case("3dvar", "station_number_as_site", "first_sites"),
    Case("ekf", {"inflation.factor": 1.21}, typed={"rho": 1.21}),
    Case("ekf", "transposed_tangent", "transposed"),
    Case("ekf", "tangent_at_forecast", "tangent_at_forecast", decimals=4),
    Case("ekf", "euler_tangent", "euler_tangent", saves=SPREAD),
    Case("ekf", "finite_differences", "differences"),
    Case("ekf", "covariance_not_updated", "no_update"),
    Case("ekf", {"initial.variance": 10.0}, arguments={"P0": 10}),
    Case("ekf", {R_KEY: 0.25}, typed={"R": 0.25}, decimals=3),
    Case("ekf", "midpoint_step", "midpoint"),
    Case("enkf", "unperturbed", "unperturbed"),
    Case("enkf", "one_perturbation", "shared", arguments={"centred": False}),
    Case("enkf", "one_perturbation", "shared", arguments={"centred": False}, saves=DRAWS),
    Case("enkf", {"inflation.factor": 1.1664}, typed={"rho": 1.1664}),
    Case("enkf", {R_KEY: 0.5 * 30 / 29}, "m", saves=DRAWS),
    Case("enkf", "perturbation_variance", "noise_as_r", saves=DRAWS),
    Case("enkf", "euler_step", "euler", arguments={"centred": False}, saves=BOTH),
    Case("enkf", "no_wrap", "no_wrap", saves=MEMBERS),
    Case("ensrf", "full_gain", "no_alpha"),
    Case("ensrf", "reverse_order", "reversed", decimals=4),
    Case("ensrf", "last_station_left_out", "short_loop"),
    Case("ensrf", {R_KEY: 0.5 * 10 / 9}, "m"),
    Case("ensrf", {L_KEY: 4 / math.sqrt(10 / 3)}, typed={"L": 4 / math.sqrt(10 / 3)}, decimals=5),
    Case("ensrf", "members_inflated", "whole_members"),
    Case("ensrf", "rk4_half_last_stage", "k4_half"),
    Case("letkf", {"inflation.factor": 1.1664}, typed={"rho": 1.08**2}, decimals=3),
    Case("letkf", {"inflation.when": "posterior"}, "posterior"),
    Case("letkf", "no_wrap", "no_wrap"),
    Case("letkf", "taper_squared", "taper_squared"),
    Case("letkf", "no_root", "no_root"),
    Case("letkf", "sites_one_too_high", "too_high"),
    Case("letkf", "model_mirrored", "mirrored"),
    Case("letkf", "spread_with_m", "std", saves=SPREAD),
    Case("letkf", {"method.localization.name": "gaussian"}, typed={"taper": "gaussian"}),
    Case("letkf", "shorter_steps", "fine_steps"),
    Case("adaptive", {"inflation.prior_sd": 0.2}, arguments={"prior_sd": 0.2}),
    Case("adaptive", {"inflation.initial": 1.0}, typed={"rho": 1.0}, saves=("analysis", "inflation")),
    Case("adaptive", {R_KEY: 1.0}, typed={"R": 1.0}),
    Case("4dvar", {B_KEY: 0.2}, arguments={"variance": 0.2, "minimiser": "L-BFGS-B"}),
    Case("4dvar", {"method.outer_loops": 1}, arguments={"loops": 1}),
    Case("4dvar", "last_of_window_only", "last_only"),
    Case("4dvar", {"method.window": 2}, arguments={"window": 2}),
    Case("4dvar", "control_at_first_observations", "control_at_obs"),
    Case("ensrf", "anomalies_kept", "no_anomalies"),
]
UNKNOWN_ONES = [
    Case("oi", UNKNOWN, "model_no_wrap"),
    Case("3dvar", UNKNOWN, "obs_reversed"),
    Case("ekf", UNKNOWN, "one_sided"),
    Case("ekf", UNKNOWN, "euler", typed={"rho": 1.21}),
    Case("enkf", UNKNOWN, "taper_cubed"),
    Case("ensrf", UNKNOWN, "alpha_minus", decimals=2),
    Case("letkf", UNKNOWN, "eigenvectors"),
    Case("letkf", UNKNOWN, typed={"rho": 1.1, "L": 5}, decimals=3),
    Case("4dvar", UNKNOWN, "no_adjoint"),
]
