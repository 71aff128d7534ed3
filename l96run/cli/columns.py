"""The order of the columns in a CSV of runs. Scripts count them, so a new one goes after all the others."""

_STATISTICS = ("innovation", "r", "hbh", "hah")
_RELEASED = {
    *("file", "status", "method", "cycles", "diverged", "rmse_background", "rmse_analysis", "spread_background"),
    *("spread_analysis", "consistency_ratio", "dfs", "inflation", "omb_mean", "burn_in", "diverged_from"),
    *(f"{name}_{view}" for name in _STATISTICS for view in ("estimated", "assumed", "actual", "estimated_margin")),
    *("rmse_window_end", "iterations", "unconverged", "clipped", "rejected", "rmse_smoothed", "rmse_hidden"),
    *("effective_size", "rmse_analysis_margin", "omb_mean_margin", "omb_autocorrelation", "omb_autocorrelation_margin"),
    *("r_neighbour_correlation", "r_suggested", "kurtosis", "crps_background", "crps_analysis"),
    *("verdict", "advice", "suggested"),
}
"""The keys of a summary or diagnosis that come before the swept keys, the seed and the --set values."""
_AFTER_THE_SETTINGS = ("log_likelihood", "withheld", "withheld_omb_mean", "withheld_omb_square", "withheld_oma_square")
"""The keys that release 1.1.0 added. Any later key comes after them."""


def with_new_keys_last(keys: list[str]) -> list[str]:
    """A run's keys, with those added since the first release at the end. Other records' keys keep their order."""
    if not {"file", "status", "method", "diverged"} <= set(keys):
        return keys
    from l96run.config.schema import Config
    from l96run.extension.quantities import ESTIMATED
    from l96run.storage.sweep_file import CASES

    settings = {*Config.model_fields, CASES, "set"}

    def is_new(key: str) -> bool:
        return not (key in _RELEASED or key.startswith(ESTIMATED) or key.partition(".")[0] in settings)

    return sorted(keys, key=lambda key: (is_new(key), is_new(key) and key not in _AFTER_THE_SETTINGS))
