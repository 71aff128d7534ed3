"""What it costs to test advice and to tune."""

from functools import partial

from measure import L96RUN, config, fastest, launch, table


def tuning():
    """`diagnose --verify` and `tune`, in units of one `assimilate` process."""
    assimilate = partial(launch, *L96RUN, "assimilate", config("letkf10"), "--force", "--quiet")
    verify = partial(launch, *L96RUN, "diagnose", "--verify", "--json")
    tune = partial(launch, *L96RUN, "tune", config("letkf10"), "-o", "tuned.yaml", "--force", "--json")
    diverging = "--set", "inflation=none", "--set", "observations.assumed.error_variance=0.25"
    assimilate("-o", "good.h5")
    assimilate("-o", "diverged.h5", *diverging)
    tasks = {
        "a year of the LETKF": assimilate,
        "`diagnose --verify` of it": partial(verify, "good.h5"),
        "`tune` of it": tune,
        "`diagnose --verify`, with no inflation and R too small": partial(verify, "diverged.h5"),
        "`tune`, from those settings": partial(tune, *diverging),
    }
    seconds = fastest(tasks, 3)
    rows = [[name, s, s / seconds["a year of the LETKF"]] for name, s in seconds.items()]
    table(["whole process", "s", "times the first"], rows)
