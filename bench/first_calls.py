"""What a user waits for, each in a fresh process, beside the first release."""

import json
import math
import os
import subprocess
import sys
import tarfile
import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

from bench import numpy_fits, numpy_windows
from bench.panels import panel
from bench.timing import duration, print_table, race, require
from bench.windows import deciles

ROOT = Path(__file__).parents[1]
RELEASE = "fa542bd"
STOCKS = ROOT.parent / "shared/data/stocks/sp500_daily_prices.csv"
_ROUNDS = 3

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
total = float(np.nansum(getattr(result, "residual_variance", getattr(result, "sharpe", 0))))
print(json.dumps([times[0], min(times), sum("backend_compile" in x for x in programs), total]))
"""


def in_a_process(source, folder, work, x, cache=None, calls=4):
    """The first and the warm time, the programs compiled, and a sum of the result."""
    np.save(data := Path(folder, "panel.npy"), x)
    script = _SCRIPT.format(work=work, calls=calls)
    command = [sys.executable, "-c", script, data, *([cache] if cache else [])]
    return json.loads(subprocess.check_output(command, cwd=source))


def verdict(ratio, target):
    return f"{ratio:.1f} ({target:g}, {'met' if ratio >= target else 'missed'})"


def small_rows(release, folder):
    rows, cache = [], Path(folder, "cache")
    for name, work, x in (
        ("`pca`, 120 x 25", "jf.pca(x, 3)", panel(120, 25)),
        ("`hfa`, 60 x 200", "jf.hfa(x, 3)", panel(60, 200)),
        ("rolling `apc`, 600 x 200", "jf.rolling(jf.apc, x, 60, k=3)", panel(600, 200)),
    ):
        in_a_process(ROOT, folder, work, x, cache)
        rivals = (release, None), (ROOT, None), (ROOT, cache)
        rounds = [[in_a_process(a, folder, work, x, b) for a, b in rivals] for _ in range(_ROUNDS)]
        old, new, cached = map(min, zip(*rounds, strict=True))
        require(abs(new[3] / old[3] - 1) < 1e-8, name)
        firsts = duration(old[0]), duration(new[0]), verdict(old[0] / new[0], 2)
        warm = f"{duration(old[1])}, {duration(new[1])}"
        rows.append([name, *firsts, duration(cached[0]), verdict(old[0] / cached[0], 4), warm])
    return rows


def repaying_rows(folder):
    """The calls after which a script is ahead of the same calls in NumPy."""
    rows, cache, wide, portfolios = [], Path(folder, "cache"), panel(600, 5000), deciles(370)
    for name, work, x, peer in (
        ("`hfa`, 60 x 5,000", "jf.hfa(x, 3)", wide[:60], partial(numpy_fits.hfa, k=3)),
        ("`mlfa`, 60 x 5,000", "jf.mlfa(x, 3)", wide[:60], partial(numpy_fits.mlfa, k=3)),
        *(
            (
                f"rolling `{name}`, 600 x 5,000",
                f"jf.rolling(jf.{name}, x, 60, k=3)",
                wide,
                partial(numpy_windows.rolling, name, window=60, k=3),
            )
            for name in ("apc", "hfa")
        ),
        (
            "`backtest` of `rp_pca`",
            "jf.backtest(jf.rp_pca, x, 240, k=5)",
            portfolios,
            partial(numpy_windows.backtest, window=240, k=5, gammas=[10]),
        ),
    ):
        probe = partial(peer, x[: 245 if x is portfolios else 63])
        loop = race({}, {"": partial(peer, x)}, probes={"": probe})[""].seconds
        cold, cached = (in_a_process(ROOT, folder, work, x, cache) for _ in range(2))
        warm = min(cold[1], cached[1])
        calls = [
            f"{math.ceil((first - warm) / (loop - warm)):,}" if loop > warm else "never"
            for first in (cold[0], cached[0])
        ]
        rows.append([name, *map(duration, (loop, warm, cold[0], cached[0])), ", ".join(calls)])
    return rows


def command_rows(release, folder):
    def seconds(source, words):
        with tempfile.TemporaryDirectory() as empty:
            start, settings = time.perf_counter(), os.environ | {"XDG_CACHE_HOME": empty}
            command = [sys.executable, "-m", "jaxfactor", *words, STOCKS, "--prices"]
            subprocess.run(command, cwd=source, env=settings, check=True, capture_output=True)
            return time.perf_counter() - start

    rows = []
    for words in (["count"], ["report", "--out", f"{folder}/report.html"]):
        old, new = seconds(release, words), seconds(ROOT, words)
        rows.append([f"`{words[0]}`", duration(old), duration(new), verdict(old / new, 3)])
    return rows


def main():
    with tempfile.TemporaryDirectory() as folder:
        release, archive = Path(folder, "release"), Path(folder, "release.tar")
        if subprocess.run(["git", "archive", "-o", archive, RELEASE], cwd=ROOT).returncode:
            print(f"\nFirst calls are skipped: this checkout lacks commit {RELEASE}.")
            return
        with tarfile.open(archive) as files:
            files.extractall(release, filter="data")
        header = ["work", RELEASE, "now", "ratio", "from a cache", "ratio", "warm, then and now"]
        print_table("First calls", header, small_rows(release, folder))
        work = "[jf.pca(x[:length], 3) for length in range(120, 321)][-1]"
        seconds, _, programs, _ = in_a_process(ROOT, folder, work, panel(320, 25), calls=1)
        print(f"\n`pca` on every length from 120 to 320: {programs} programs, {duration(seconds)}.")
        header = ["work", "NumPy", "warm", "first", "from a cache", "calls to repay each"]
        print_table("Repaying the first call", header, repaying_rows(folder))
        if STOCKS.exists():
            header = ["command", RELEASE, "now", "ratio"]
            print_table("Commands on the S&P file", header, command_rows(release, folder))
