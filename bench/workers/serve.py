"""A Python worker's end of the exchange that harness/contender.ts starts."""

import importlib.util
import json
import math
import sys
import time


def read_job(*packages):
    """The job that the harness passed. Ends the worker if one of `packages` is missing."""
    for package in packages:
        if importlib.util.find_spec(package) is None:
            send({"missing": f"{package} is not installed for {sys.executable} (GRADSMITH_PYTHON)"})
            sys.exit()
    return json.loads(sys.argv[1])


def send(message):
    print(json.dumps(message), flush=True)


def serve(label, output, work):
    """Answers each number of seconds on stdin with the mean time of `work`, repeated that long."""
    send({"label": label, "output": [x if math.isfinite(x) else None for x in output]})
    for line in sys.stdin:
        seconds, started, repeats, elapsed = float(line), time.perf_counter(), 0, 0.0
        while elapsed < seconds:
            work()
            repeats += 1
            elapsed = time.perf_counter() - started
        send(elapsed / repeats)
