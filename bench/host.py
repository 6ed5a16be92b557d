"""What a call costs the host under the accelerator plan, were the device to take no time."""

from functools import partial

import pandas as pd

import jaxfactor as jf
from bench.gpu.jobs import Experiment
from bench.panels import panel
from bench.stand_ins import replayed
from bench.timing import duration, median_seconds, print_table

_MEMORY = 45 * 2**30  # The budget on a card of 80 GB.


def main():
    x = panel(600, 5000)
    roll = partial(jf.rolling, jf.apc, window=60, k=3)
    jobs = {
        "rolling `apc`, 600 x 5,000, from NumPy": partial(roll, x),
        "the same from pandas": partial(roll, pd.DataFrame(x)),
        "`monte_carlo` of `apc`, 4,096 replications": Experiment("apc", 500).ours(4096),
    }
    with jf.execution("accelerator", _MEMORY):
        rows = [[name, duration(median_seconds(replayed(job), 2))] for name, job in jobs.items()]
    print_table("The host's share", ["work", "time"], rows)
