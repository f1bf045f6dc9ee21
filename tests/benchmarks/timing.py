"""What the parts of `make bench` share."""

import re
import subprocess
import sys
import time
from pathlib import Path

import numpy as np

missed = []


def timed(function, repeats=1):
    """The median time, and the last result."""
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        result = function()
        times.append(time.perf_counter() - start)
    return float(np.median(times)), result


def report(work, ours, baseline, unit, *, faster=None, at_most=None):
    """Both figures are costs, so that less is better."""
    ratio = baseline / ours if faster else ours / baseline
    met = ratio >= faster if faster else ratio <= at_most
    goal = f"faster (at least {faster})" if faster else f"the cost (at most {at_most})"
    print(
        f"{'ok  ' if met else 'MISS'} {work}: {ours:.3g} against {baseline:.3g} {unit}, "
        f"{ratio:.3g}x {goal}"
    )
    missed.extend([] if met else [work])


def in_new_process(module, code, environment=None, package_folder=None):
    code = f"from tests.benchmarks.{module} import *; {code}"
    if package_folder:  # ahead of the working directory, which PYTHONPATH is not
        code = f"import sys; sys.path.insert(0, {package_folder!r}); {code}"
    command = [sys.executable, "-W", "ignore", "-c", code]
    return subprocess.run(
        command, capture_output=True, text=True, check=True, env=environment
    ).stdout


def peak_gigabytes():
    import resource

    # On Linux, ru_maxrss starts from the parent process's peak.
    if (status := Path("/proc/self/status")).exists():
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) * 1024 / 1e9
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return peak * (1 if sys.platform == "darwin" else 1024) / 1e9
