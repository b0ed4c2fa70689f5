"""A Python worker's end of the exchange that harness/contender.ts starts."""

import importlib.util
import json
import math
import sys
import time

SLICE_SECONDS = 0.02


def read_job(*packages):
    """The job that the harness passed. Ends the worker if one of `packages` is missing."""
    for package in packages:
        if importlib.util.find_spec(package) is None:
            send({"missing": f"{package} is not installed for {sys.executable} (GRADSMITH_PYTHON)"})
            sys.exit()
    return json.loads(sys.argv[1])


def send(message):
    print(json.dumps(message), flush=True)


def time_slice(work):
    """The mean seconds that `work` takes, repeated for one slice."""
    started, repeats, elapsed = time.perf_counter(), 0, 0.0
    while elapsed < SLICE_SECONDS:
        work()
        repeats += 1
        elapsed = time.perf_counter() - started
    return elapsed / repeats


def serve(label, output, work):
    """Answers each number of seconds on stdin with the time of `work` in each slice of that long."""
    send({"label": label, "output": [x if math.isfinite(x) else None for x in output]})
    for line in sys.stdin:
        end, times = time.perf_counter() + float(line), [time_slice(work)]
        while time.perf_counter() < end:
            times.append(time_slice(work))
        send(times)
