"""Peak memory and time of a million klm-test2 import-tariff scenarios, streamed to disk.

    python benchmarks/million.py

Each run is `jaxeq sweep` in a process of its own, from start to printed summary. The first has
an empty compilation cache. The other two reuse it, so that the compiler's memory cannot hide
growth with the number of scenarios. Needs Linux or macOS, and 500 MB of temporary disk space.
"""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pyarrow.parquet as pq

RUNS = ((1_000_000, "empty"), (100_000, "filled"), (1_000_000, "filled"))
RSS_UNIT = 1 if sys.platform == "darwin" else 1024


def measure(count, out, cache):
    command = [sys.executable, "-m", "jaxeq", "sweep", "klm-test2", "--quiet", "--out", out]
    command += ["--random", "import_tariff:country1,country2=0..50%", "-n", str(count)]
    environment = os.environ | {"JAX_COMPILATION_CACHE_DIR": cache}
    began = time.perf_counter()
    process = subprocess.Popen(command, env=environment, stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode not in (0, 1):
        sys.exit(f"The sweep failed with exit code {process.returncode}.")
    return time.perf_counter() - began, usage


def count_solved(out, count):
    table = pq.read_table(out, columns=["scenario", "status"])
    if not np.array_equal(table["scenario"].to_numpy(), np.arange(count)):
        sys.exit("The files do not hold each scenario exactly once.")
    return table["status"].to_pylist().count("converged")


def main():
    print(f"{'scenarios':>10} {'cache':>7} {'solved':>10} {'wall s':>7} {'CPU s':>6}", end=" ")
    print(f"{'disk MB':>8} {'peak MB':>8}")
    peaks = []
    with tempfile.TemporaryDirectory() as cache:
        for count, state in RUNS:
            with tempfile.TemporaryDirectory() as out:
                seconds, usage = measure(count, out, cache)
                solved = count_solved(out, count)
                size = sum(path.stat().st_size for path in Path(out).iterdir()) / 1e6
            peaks.append(usage.ru_maxrss * RSS_UNIT / 1e6)
            cpu = usage.ru_utime + usage.ru_stime
            print(f"{count:10,} {state:>7} {solved:10,} {seconds:7.1f} {cpu:6.1f}", end=" ")
            print(f"{size:8.0f} {peaks[-1]:8.0f}", flush=True)
    print(f"A million peak {peaks[2] / peaks[1] - 1:+.1%} beside 100,000.")


if __name__ == "__main__":
    main()
