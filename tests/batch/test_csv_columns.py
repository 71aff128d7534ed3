"""Scripts count the columns of a CSV, so those of the releases stay where they are."""

import pytest

SUMMARY = (
    "file,status,method,cycles,diverged,rmse_background,rmse_analysis,spread_background,spread_analysis,"
    "consistency_ratio,dfs,inflation,omb_mean,innovation_estimated,innovation_assumed,innovation_actual,r_estimated,"
    "r_assumed,r_actual,hbh_estimated,hbh_assumed,hbh_actual,hah_estimated,hah_assumed,hah_actual,burn_in,"
    "diverged_from,rmse_window_end,iterations,unconverged,clipped,rejected,"
)
OPTIONAL = "rmse_smoothed,rmse_hidden,effective_size,"
DIAGNOSIS = (
    "innovation_estimated_margin,r_estimated_margin,hbh_estimated_margin,hah_estimated_margin,rmse_analysis_margin,"
    "omb_mean_margin,omb_autocorrelation,omb_autocorrelation_margin,r_neighbour_correlation,r_suggested,kurtosis,"
    "crps_background,crps_analysis,verdict,advice,suggested,"
)
CONFIG = {"model": {"size": 6}, "method": "etkf", "inflation": 1.1, "cycles": 20}


@pytest.mark.parametrize(
    ("more", "estimated"), [({}, ""), ({"estimate": {"forcing": {"variance": 1}}}, "estimated_forcing,")]
)
def test_released_columns_keep_their_places(cli, more, estimated):
    def header(*words):
        return cli(*words, "--csv").out.splitlines()[0] + ","

    swept = CONFIG | more | {"sweep": {"inflation": [1.1, 1.2], "method.members": [8], "cases": {"a": {}}}}
    of_sweep = f"{SUMMARY}{OPTIONAL}{estimated}sweep.inflation,method.members,cases,seed,set.cycles,"
    assert header("sweep", swept, "--set", "cycles=21", "-o", "s.h5").startswith(of_sweep)
    assert header("diagnose", "s.h5").startswith(of_sweep)
    assert header("nature", CONFIG, "-o", "n.h5").startswith(f"{SUMMARY}{OPTIONAL}seed,")
    labels = f"{OPTIONAL}{estimated}seed,method.members,"
    assert header("assimilate", CONFIG | more, "--set", "method.members=8", "-o", "a.h5").startswith(SUMMARY + labels)
    assert header("diagnose", "a.h5").startswith(SUMMARY + DIAGNOSIS + labels)
