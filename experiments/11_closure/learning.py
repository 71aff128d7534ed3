"""Learn a cubic closure from observations, by assimilating them and fitting the model to the analyses in turn."""

import numpy as np

import l96run

POWERS, BURN_IN = 4, 100
SMOOTHER = {"name": "enks", "members": 20, "lag": 4, "localization": {"length": 5}}
FILTER = {"name": "letkf", "members": 20}
NOISE = {"name": "additive", "variance": 0.05}


def assimilated(observations, closure, **settings):
    config = {"model": {"closure": list(closure)}, "observations": {"file": observations}, "inflation": NOISE}
    return l96run.assimilate(config | settings, output=False)


def corrected(closure, states):
    """The closure, plus the polynomial that best explains what its one-cycle forecasts of the states miss."""
    model = l96run.model("lorenz96", closure=list(closure))
    forecasts = model.step(states[:-1])
    missed, halfway = (forecasts - states[1:]) / model.dt, (forecasts + states[1:]) / 2
    return closure + np.polynomial.polynomial.polyfit(halfway.ravel(), missed.ravel(), POWERS - 1)


def in_rounds(observations, method, rounds):
    """The closure after each round."""
    closure = np.zeros(POWERS)
    for _ in range(rounds):
        result = assimilated(observations, closure, method=method)
        states = result.smoothed if method is SMOOTHER else result.analysis
        closure = corrected(closure, states[BURN_IN:])
        yield closure


def while_cycling(observations):
    """The closure that one pass of the filter finds, with the coefficients appended to its state."""
    estimate = {"closure": {"variance": [0.5, 0.1, 1e-3, 1e-5]}}
    settings = {"method": FILTER, "inflation": 1.1, "estimate": estimate, "burn_in": len(observations) // 2}
    summary = assimilated(observations, np.zeros(POWERS), **settings).summary
    return np.array([summary[f"estimated_closure_{power}"] for power in range(POWERS)])
