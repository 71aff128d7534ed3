"""Time whole runs, with their nature run, statistics and result: time_l96run.py wall|cpu.

Each line of input asks for one, in JSON. Only the public interface is used, so that any commit can be timed.
"""

import json
import logging
import os
import resource
import sys
import time

import l96run

clock = time.process_time if sys.argv[1] == "cpu" else time.perf_counter


def run(case, cycles, seed=1, overrides=(), diagnose=False, output="timed.h5"):
    began = clock()
    result = l96run.assimilate(case, output=output, overrides=[f"cycles={cycles}", f"seed={seed}", *overrides])
    found = {"run": clock() - began, "rmse": result.summary["rmse_analysis"]}
    found["megabytes"] = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e6 / 1024
    )
    if diagnose:
        began = clock()
        l96run.diagnose(result)
        found["diagnose"] = clock() - began
    if output:
        os.unlink(result)
    return found


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    for line in sys.stdin:
        print(json.dumps(run(**json.loads(line))), flush=True)
