"""The work that touches the device, each piece in a process of its own.

A figure is written as soon as it is known, so that a process that is stopped loses no earlier one.
"""

import importlib
import json
import multiprocessing
import pickle
import resource
import sys
import time
import warnings
from contextlib import contextmanager
from functools import partial
from importlib.util import find_spec

import jax
import jax.numpy as jnp
import numpy as np
from threadpoolctl import threadpool_limits

import jaxfactor as jf
from bench.stand_ins import only_compiling
from bench.timing import CORES, median_seconds, once
from jaxfactor.kernels.runtime.plan import memory_budget

_SMALL_MEMORY = 2**25


def _warm(work, is_small):
    return median_seconds(work, 0.05 if is_small else 0.5)


def probe(report):
    """The device, and the rates that set each job's floor."""
    device = jax.devices()[0]
    is_small = device.platform == "cpu"
    report(device=device.device_kind, jax=jax.__version__, is_small=is_small)
    report(memory=_SMALL_MEMORY if is_small else memory_budget())

    def rate(amount, work):
        once(work)
        return amount / _warm(work, is_small)

    with jax.enable_x64():
        cells = jnp.ones(2**23 if is_small else 2**27)
        report(bandwidth=rate(2 * cells.nbytes, partial(jax.jit(jnp.negative), cells)))
        report(link=rate(cells.nbytes // 4, lambda: np.asarray(cells[: len(cells) // 4])))
        size, product = 512 if is_small else 4096, partial(jnp.matmul, precision="highest")
        for precision in ("float64", "float32"):
            x = jnp.ones((size, size), precision)
            report(**{f"{precision}_rate": rate(2 * size**3, partial(product, x, x))})


def _expected(job, count):
    with jax.enable_x64(), jax.default_device(jax.devices("cpu")[0]):
        return np.asarray(job.expected(count)).tolist()


@contextmanager
def _as_on_a_gpu(job, machine):
    """One device is timed, however many there are."""
    jax.config.update("jax_enable_x64", job.precision == "float64")
    with jax.default_device(jax.devices()[0]), jf.execution("accelerator", machine["memory"]):
        yield job.fits(machine["memory"])


def prepare(report, job, machine):
    """Fill the cache with a job's programs, and leave the device to the others that do so."""
    with _as_on_a_gpu(job, machine) as count:
        with only_compiling(), warnings.catch_warnings(action="ignore"):
            for name in ("ours", "plain"):
                report(**{f"{name}_compiling": once(getattr(job, name)(count))[0]})
            if find_spec("cupy"):
                job.for_cupy(count)
        report(expected=_expected(job, count))


def _peak_bytes():
    if stats := jax.devices()[0].memory_stats():
        return stats["peak_bytes_in_use"]
    unit = 1 if sys.platform == "darwin" else 1024
    return unit * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def _error(job, count, found, expected):
    expected = np.asarray(_expected(job, count) if expected is None else expected)
    return float(np.abs(found - expected).max() / np.abs(expected).max())


@contextmanager
def _recording_failure(report, name):
    """A contestant that fails must not cost the others their turn."""
    try:
        yield
    except Exception as error:
        report(**{f"{name}_failure": f"{type(error).__name__}: {error}"[:500]})


def measure(report, job, machine, expected=None):
    """Time a job and the plain JAX. Ours goes first, so that the peak of memory is its own."""
    with _as_on_a_gpu(job, machine) as count:
        report(fits=count)
        for name in ("ours", "plain"):
            with _recording_failure(report, name):
                work = getattr(job, name)(count)
                first, found = once(work)
                found = job.checked(found, count)
                seconds = _warm(work, machine["is_small"])
                report(**{f"{name}_seconds": seconds, f"{name}_first": first})
                if name == "ours":
                    report(peak_bytes=_peak_bytes())
                if found is not None:
                    report(**{f"{name}_error": _error(job, count, found, expected)})


def measure_cupy(report, job, machine, expected=None):
    """The same for CuPy, in a process whose JAX leaves it the card."""
    with _as_on_a_gpu(job, machine) as count, _recording_failure(report, "cupy"):
        if not (arrays := list(map(np.asarray, job.for_cupy(count)))):
            return
        cupy = importlib.import_module("cupy")
        fit = job.in_cupy(cupy, *arrays)

        def work():
            fit()
            cupy.cuda.Device().synchronize()

        found = job.checked(jax.tree.map(cupy.asnumpy, fit()), count)
        report(fits=count, cupy_seconds=_warm(work, machine["is_small"]))
        report(cupy_error=_error(job, count, found, expected))


def measure_others(report, job, machine, expected):
    """NumPy with a process on every core, which must begin before JAX does, and then CuPy."""
    seconds = 0.1 if machine["is_small"] else 1
    with threadpool_limits(1), multiprocessing.get_context("fork").Pool(CORES) as pool:
        report(numpy_rate=sum(pool.starmap(_rate_on_one_core, [(job, seconds)] * CORES, 1)))
    if find_spec("cupy"):
        measure_cupy(report, job, machine, expected)


def _rate_on_one_core(job, seconds):
    fit, fits = job.on_host(), 0
    fit()
    start = time.perf_counter()
    while (elapsed := time.perf_counter() - start) < seconds:
        fit()
        fits += 1
    return fits / elapsed


if __name__ == "__main__":
    with open(sys.argv[1], "a") as file:
        task, arguments = pickle.load(sys.stdin.buffer)
        task(lambda **found: print(json.dumps(found), file=file, flush=True), *arguments)
