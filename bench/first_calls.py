"""What a user waits for, each in a fresh process."""

import json
import math
import os
import subprocess
import sys
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from bench import numpy_fits, numpy_windows
from bench.panels import panel
from bench.timing import duration, print_table, race
from bench.windows import deciles

ROOT = Path(__file__).parents[1]
STOCKS = ROOT.parent / "shared/data/stocks/sp500_daily_prices.csv"

_SCRIPT = """
import json, sys, time, warnings, jax, numpy as np, jaxfactor as jf
warnings.simplefilter("ignore")
x, programs = np.load(sys.argv[1]), []
jax.monitoring.register_event_duration_secs_listener(lambda name, *_, **__: programs.append(name))
if len(sys.argv) > 2:
    jf.enable_cache(sys.argv[2])
jf.rolling, jf.backtest  # Imports are not timed.
times = []
for _ in range({calls}):
    start = time.perf_counter()
    result = {work}
    times.append(time.perf_counter() - start)
print(json.dumps([times[0], min(times), sum("backend_compile" in x for x in programs)]))
"""


def in_a_process(folder, work, x, cache=None, calls=4):
    """The time of the first call, the warm time, and the number of programs compiled."""
    np.save(data := Path(folder, "panel.npy"), x)
    script = _SCRIPT.format(work=work, calls=calls)
    command = [sys.executable, "-c", script, data, *([cache] if cache else [])]
    return json.loads(subprocess.check_output(command, cwd=ROOT))


def jobs():
    """Each job's name, its call, its panel, the same work in NumPy, and the rows of a probe."""
    wide = panel(600, 5000)
    for name, x in (("pca", panel(120, 25)), ("hfa", wide[:60]), ("mlfa", wide[:60])):
        peer = partial(getattr(numpy_fits, name), k=3)
        yield f"`{name}`, {len(x)} x {x.shape[1]:,}", f"jf.{name}(x, 3)", x, peer, len(x)
    for name in ("apc", "hfa"):
        peer = partial(numpy_windows.rolling, name, window=60, k=3)
        yield f"rolling `{name}`, 600 x 5,000", f"jf.rolling(jf.{name}, x, 60, k=3)", wide, peer, 63
    peer = partial(numpy_windows.backtest, window=240, k=5, gammas=[10])
    yield "`backtest` of `rp_pca`", "jf.backtest(jf.rp_pca, x, 240, k=5)", deciles(370), peer, 245


def repaying_rows(folder):
    """The calls after which a script is ahead of the same calls in NumPy."""
    cache = Path(folder, "cache")
    for name, work, x, peer, rows in jobs():
        loop = race({}, {"": partial(peer, x)}, probes={"": partial(peer, x[:rows])})[""].seconds
        cold, cached = (in_a_process(folder, work, x, cache) for _ in range(2))
        warm = min(cold[1], cached[1])
        calls = [
            f"{math.ceil((first - warm) / (loop - warm)):,}" if loop > warm else "never"
            for first in (cold[0], cached[0])
        ]
        yield [name, *map(duration, (loop, warm, cold[0], cached[0])), ", ".join(calls)]


def command_row(words):
    """The time of a command with an empty cache, and then with the cache that it has filled."""
    command, row = [sys.executable, "-m", "jaxfactor", *words, STOCKS, "--prices"], [words[0]]
    with tempfile.TemporaryDirectory() as cache:
        for _ in range(2):
            start, settings = time.perf_counter(), os.environ | {"XDG_CACHE_HOME": cache}
            subprocess.run(command, cwd=ROOT, env=settings, check=True, capture_output=True)
            row.append(duration(time.perf_counter() - start))
    return row


def main():
    with tempfile.TemporaryDirectory() as folder:
        header = ["work", "NumPy", "warm", "first", "from a cache", "calls to repay each"]
        print_table("First calls", header, repaying_rows(folder))
        work = "[jf.pca(x[:length], 3) for length in range(120, 321)]"
        seconds, _, programs = in_a_process(folder, work, panel(320, 25), calls=1)
        print(f"\n`pca` on every length from 120 to 320: {programs} programs, {duration(seconds)}.")
        if STOCKS.exists():
            rows = map(command_row, (["count"], ["report", "--out", f"{folder}/report.html"]))
            print_table("Commands on the S&P file", ["command", "first", "from a cache"], rows)
