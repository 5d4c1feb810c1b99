"""Timing a call or a command, with compilation apart."""

import os
import resource
import subprocess
import sys
import tempfile
import time
from functools import partial

import jax
import pandas as pd


def timed(call, repeats=3):
    """The result, the seconds that the first call took beyond a later one, and the best later."""
    seconds = []
    for _ in range(1 + repeats):
        start = time.perf_counter()
        result = jax.block_until_ready(call())
        seconds.append(time.perf_counter() - start)
    return result, max(seconds[0] - min(seconds[1:]), 0), min(seconds[1:])


def time_commands(lines):
    """Whole runs of `jaxeq solve`, with an empty compilation cache and then a filled one."""
    table = {}
    for line in lines:
        with tempfile.TemporaryDirectory() as cache:
            command = [sys.executable, "-m", "jaxeq", "solve", *line.split()]
            environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
            run = partial(subprocess.run, command, env=environment, check=True, capture_output=True)
            _, extra, again = timed(run, 2)
        peak = resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3
        table[f"jaxeq solve {line}"] = (extra + again, again, peak)
    return pd.DataFrame.from_dict(table, "index", columns=["first s", "later s", "peak MB so far"])
