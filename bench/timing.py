"""Fair timing on a noisy machine: rivals take turns, and each keeps its median round."""

import os
import time
from collections import defaultdict
from dataclasses import dataclass

import jax
import numpy as np
from threadpoolctl import threadpool_limits

CORES = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
_ROUNDS = 3
_LONG_SECONDS = 5  # Such work has a single turn.
_IDLE_SECONDS = 0.2  # BLAS threads spin for a while after a call, and would slow the next rival.


@dataclass
class Timed:
    """A result, the warm time of a call, the time of the first, and the best thread count."""

    result: object
    seconds: float
    first: float
    threads: int | None = None


def once(work):
    start = time.perf_counter()
    result = jax.block_until_ready(work())
    return time.perf_counter() - start, result


def median_seconds(work, budget):
    time.sleep(_IDLE_SECONDS)
    times = []
    while sum(times) < budget:
        times.append(once(work)[0])
    return float(np.median(times))


def _best_threads(probe):
    def seconds(threads):
        with threadpool_limits(threads):
            return median_seconds(probe, 0.1)

    return min({1, CORES}, key=seconds)


def race(ours, peers, budget=0.3, probes=None) -> dict[str, Timed]:
    """Time everything in turns. Peers get their best number of BLAS threads.

    A long loop can take ten times as long on the wrong number, so a short one in `probes` picks it.
    """
    choices = {name: [None] for name in ours} | {name: sorted({1, CORES}) for name in peers}
    choices |= {name: [_best_threads(probe)] for name, probe in (probes or {}).items()}
    timed, rounds = {}, defaultdict(list)
    for name, work in (ours | peers).items():
        with threadpool_limits(choices[name][0]):
            first, result = once(work)
        timed[name] = Timed(result, np.inf, first)
        if name in peers and first > _LONG_SECONDS:  # It has nothing to warm up.
            rounds[name, choices[name][0]].append(first)
    for _ in range(_ROUNDS):
        for name, work in (ours | peers).items():
            for threads in choices[name]:
                if min(rounds[name, threads], default=0) < _LONG_SECONDS:
                    with threadpool_limits(threads):
                        rounds[name, threads].append(median_seconds(work, budget))
    for (name, threads), times in rounds.items():
        if (seconds := float(np.median(times))) < timed[name].seconds:
            timed[name].seconds, timed[name].threads = seconds, threads
    return timed


def duration(seconds):
    return f"{seconds:.2f} s" if seconds >= 1 else f"{1e3 * seconds:.3g} ms"


def print_row(cells):
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)


def print_table(title, header, rows):
    """Print Markdown, ready for the docs."""
    print(f"\n### {title}\n")
    for row in (header, ["---"] * len(header), *rows):
        print_row(row)


def versus(work, peer_name, ours: Timed, peer: Timed):
    """A table row that sets our time beside a peer's."""
    ratio = peer.seconds / ours.seconds
    against = peer_name if peer.threads is None else f"{peer_name} ({peer.threads})"
    times = duration(ours.seconds), duration(ours.first), against, duration(peer.seconds)
    return [work, *times, f"{ratio:.1f}"]


VERSUS = ["work", "warm", "first call", "peer (BLAS threads)", "its time", "ratio"]


def require(holds, what):
    """Stop if the rivals did not do the same work."""
    if not holds:
        raise SystemExit(f"The results differ, so the times mean nothing: {what}")
