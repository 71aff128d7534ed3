"""Time whole runs, with their nature run, statistics and file: time_l96run.py CONFIG CYCLES... [KEY=VALUE]..."""

import json
import os
import sys
import time

import l96run


def run(config, cycles, overrides):
    began = time.perf_counter()
    result = l96run.assimilate(config, output="timed.h5", overrides=[f"cycles={cycles}", *overrides])
    assimilated = time.perf_counter()
    rmse = l96run.diagnose(result)["rmse_analysis"]
    times = {"seconds": assimilated - began, "diagnose_seconds": time.perf_counter() - assimilated}
    os.unlink(result)
    return times | {"rmse": rmse}


if __name__ == "__main__":
    config, *words = sys.argv[1:]
    overrides = [word for word in words if "=" in word]
    print(json.dumps([run(config, word, overrides) for word in words if "=" not in word]))
