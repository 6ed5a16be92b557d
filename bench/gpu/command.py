"""The order of work. This process never touches the device, so that no job's failure ends it."""

import argparse
import json
import os
import pickle
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

from bench.gpu import worker
from bench.gpu.jobs import all_jobs
from bench.gpu.rows import HEADER, cells, make_row
from bench.timing import CORES, print_row, print_table
from jaxfactor.kernels.runtime.atomic import replacing

_LEAST_SECONDS = 10  # With less time left, no job begins.
_LONGEST_SHARE = 0.25  # Of the whole time, for one job. It has a minute at least.
_MOST_COMPILERS = 16  # Each takes some gigabytes, of the card's memory and of the host's.
# With these, JAX takes from the card only what it uses, and gives it back.
_SHARING = {"XLA_PYTHON_CLIENT_ALLOCATOR": "platform", "OPENBLAS_NUM_THREADS": "1"}


class Workers:
    """Runs the functions of `worker` in other processes, within one deadline."""

    def __init__(self, folder, seconds):
        self.folder, self.end = folder, time.monotonic() + seconds

    def left(self):
        return self.end - time.monotonic()

    def run(self, task, *arguments, limit, settings=None):
        """All that a task reported, and any `process_failure`, or that time `is_cut_short`."""
        environment = os.environ | (settings or {})
        # Each job has a cache of its own, so that none shortens another's first call.
        cache = Path(self.folder, f"programs-{hash(repr(arguments[:1]))}")
        environment["JAX_COMPILATION_CACHE_DIR"] = str(cache)
        environment["JAX_PERSISTENT_CACHE_MIN_COMPILE_TIME_SECS"] = "0"
        # A program's key would otherwise hold the lines that called it, which differ by task.
        environment["JAX_TRACEBACK_IN_LOCATIONS_LIMIT"] = "0"
        is_last, found = self.left() < limit, {}
        with tempfile.NamedTemporaryFile("r", dir=self.folder) as file:
            try:
                subprocess.run(
                    [sys.executable, "-m", "bench.gpu.worker", file.name],
                    input=pickle.dumps((task, arguments)),
                    cwd=Path(__file__).parents[2],
                    env=environment,
                    capture_output=True,
                    timeout=max(0, min(limit, self.left())),
                    check=True,
                )
            except subprocess.TimeoutExpired:
                stopped = {"process_failure": f"It was stopped after {limit:.0f} s."}
                found |= {"is_cut_short": True} if is_last else stopped
            except subprocess.CalledProcessError as error:
                last_words = error.stderr.decode(errors="replace")[-1000:]
                found["process_failure"] = f"It ended with status {error.returncode}. {last_words}"
            for line in file:
                found |= json.loads(line) if line.endswith("\n") else {}
        return found

    def side_by_side(self, task, each, **options):
        with ThreadPoolExecutor(len(each)) as pool:
            return list(pool.map(lambda arguments: self.run(task, *arguments, **options), each))


def measured(workers, jobs, machine, compilers, longest):
    """Each job's row. They are compiled in waves, and then timed one by one on a quiet machine."""
    for first in range(0, len(jobs), compilers):
        if workers.left() < _LEAST_SECONDS:
            return
        wave = jobs[first : first + compilers]
        limit = min(longest, workers.left() / 2)
        each = [(job, machine) for job in wave]
        prepared = workers.side_by_side(worker.prepare, each, limit=limit, settings=_SHARING)
        for job, found in zip(wave, prepared, strict=True):
            if workers.left() < _LEAST_SECONDS:
                return
            if failure := found.pop("process_failure", None):  # It is then compiled in its turn.
                found["not_precompiled"] = failure
            task = job, machine, found.get("expected")
            found |= workers.run(worker.measure, *task, limit=longest)
            if found.get("is_cut_short") and "ours_seconds" not in found:
                return
            found |= workers.run(worker.measure_others, *task, limit=longest, settings=_SHARING)
            yield make_row(job, machine, found)


def _parse(arguments):
    parser = argparse.ArgumentParser("python -m bench gpu", description="Check and time a GPU.")
    add = parser.add_argument
    add("words", nargs="*", help="only the jobs whose name and precision hold all these words")
    add("--seconds", type=float, default=500, help="stop within this time (default: 500)")
    add("--json", type=Path, help="a file for every figure, rewritten as each row ends")
    add("--compilers", type=int, default=min(CORES, _MOST_COMPILERS), help="jobs compiled at once")
    options = parser.parse_intermixed_args(arguments)
    if options.compilers < 1 or not 0 < options.seconds < 1e6:
        parser.error("--compilers must be positive, and --seconds between 0 and a million.")
    if options.json and not options.json.parent.is_dir():
        parser.error(f"--json names a file in {options.json.parent}, which is no folder.")
    return options


def _save(file, record):
    if file is not None:
        with replacing(file) as stream:
            stream.write(json.dumps(record, indent=1).encode())


def main(arguments):
    """The exit status, which is 1 if anything failed."""
    options = _parse(arguments)
    with tempfile.TemporaryDirectory() as folder:
        workers = Workers(folder, options.seconds - 5)  # Starting and ending take the rest.
        machine = workers.run(worker.probe, limit=options.seconds) | {"cores": CORES}
        if "float32_rate" not in machine:
            reason = machine.get("process_failure", "Raise --seconds.")
            raise SystemExit(f"The device could not be measured. {reason}")
        known = {f"{job.name} {job.precision}": job for job in all_jobs(machine["is_small"])}
        chosen = [name for name in known if set(options.words) <= set(name.split())]
        if not chosen:
            raise SystemExit("No job has all of those words. There are:\n" + "\n".join(known))
        record = {"machine": machine, "rows": [], "not_reached": chosen}
        save = partial(_save, options.json, record)
        save()
        if machine["is_small"]:
            print(
                "No GPU was found. These small jobs try the command, and their times mean little."
            )
        print_table(
            f"{machine['device']}, jax {machine['jax']}: {machine['bandwidth'] / 1e9:,.0f} GB/s, "
            f"{machine['float64_rate'] / 1e9:,.0f} GFLOP/s in float64, {CORES} host cores",
            HEADER,
            [],
        )
        jobs, longest = [known[name] for name in chosen], max(60, _LONGEST_SHARE * options.seconds)
        for row in measured(workers, jobs, machine, options.compilers, longest):
            record["rows"].append(row)
            del record["not_reached"][0]
            save()
            print_row(cells(row))
            for name, failure in row["failures"].items():
                print(f"FAILED: {row['job']}, {name}. {failure}", file=sys.stderr, flush=True)
            if row.get("is_cut_short"):
                print("\nTime ran out during the last row.")
    if record["not_reached"]:
        print(f"\nThere was no time for: {', '.join(record['not_reached'])}.")
    return int(any(row["failures"] for row in record["rows"]))
