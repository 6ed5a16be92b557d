"""The `check` command, which tries the installation on this machine's devices."""

import sys
import time
from collections.abc import Callable
from functools import partial
from typing import Any, Literal

from jaxfactor.cli.console import emit

Precision = Literal["float64", "float32"]

_LARGEST_ERROR = {"float64": 1e-6, "float32": 5e-3}


def _jobs(assets: int) -> dict[str, Callable[[Precision], Any]]:
    """Each gives numbers that do not depend on the signs of the factors."""
    import numpy as np

    import jaxfactor as jf
    from jaxfactor import studies
    from jaxfactor.api.latent import ESTIMATORS

    rng = np.random.default_rng(0)
    common = rng.normal(0.3, [3, 2, 1.5], (120, 3)) @ rng.normal(0.5, 1, (3, assets))
    history = common + rng.uniform(2, 3, assets) * rng.normal(size=common.shape)
    with_gaps = np.where(rng.random((60, assets)) < 0.05, np.nan, history[:60])

    def fit(name: str, precision: Precision) -> Any:
        returns = with_gaps if name == "apc_em" else history[:60]
        model = ESTIMATORS[name](returns.astype(precision), 3)
        return model.factors @ model.loadings.T

    def roll(precision: Precision) -> Any:
        models = jf.rolling(jf.hfa, history.astype(precision), 60, k=3)
        return models.factors[:, -1:] @ models.loadings.mT

    def study(precision: Precision) -> Any:
        design = studies.large_n(replications=64, assets=[assets], cases=[4], precision=precision)
        return design["r2"].to_numpy()

    fits = {name: partial(fit, name) for name in ESTIMATORS}
    return fits | {"rolling hfa": roll, "large-n design": study}


def _timed(job: Callable[[], Any]) -> tuple[Any, float, float]:
    """The result, and the seconds of a first and a second call."""
    start = time.perf_counter()
    job()
    warm = time.perf_counter()
    return job(), warm - start, time.perf_counter() - warm


def check(*, precision: Precision = "float64", assets: int = 1000) -> None:
    """Check that this machine's devices give what a CPU gives in float64, and time both.

    Each estimator, a rolling job and one design of a study run under the accelerator plan.

    Args:
        precision: What the devices compute in.
        assets: The width of the simulated panels, from 100 up.
    """
    import jax
    import numpy as np

    from jaxfactor.api.hardware import execution
    from jaxfactor.kernels.model.options import whole_number
    from jaxfactor.kernels.runtime.cache import keep_programs_if_possible
    from jaxfactor.kernels.runtime.plan import devices, memory_budget

    jobs = _jobs(whole_number("--assets", assets, 100))
    try:
        cpu = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        raise ValueError("The check needs the CPU too: add cpu to JAX_PLATFORMS.") from None
    keep_programs_if_possible()
    write = partial(emit, stream=sys.stdout)
    write(
        f"jax {jax.__version__} on {len(devices())} x {devices()[0].device_kind} in {precision}, "
        f"with {memory_budget() / 2**30:.1f} GiB for work on each, against the CPU in float64.\n\n"
        f"{'':14}{'error':>9}{'first call':>12}{'warm':>11}{'CPU, warm':>11}\n"
    )
    failed = []
    for name, job in jobs.items():
        with execution("accelerator"):
            result, first, warm = _timed(partial(job, precision))
        with jax.default_device(cpu), execution("cpu", 2**30):
            expected, _, on_cpu = _timed(partial(job, "float64"))
        error = np.max(np.abs(result - expected)) / np.max(np.abs(expected))
        is_right = error <= _LARGEST_ERROR[precision]
        failed += [] if is_right else [name]
        times = f"{first:10.1f} s{1e3 * warm:8.1f} ms{1e3 * on_cpu:8.1f} ms"
        write(f"{name:14}{error:9.1e}{times}  {'ok' if is_right else 'WRONG'}\n")
    limit = f"{_LARGEST_ERROR[precision]:g} of the largest value"
    if failed:
        raise ValueError(f"The error is above {limit} for {', '.join(failed)}.")
    write(f"\nAll is well: every error is within {limit}.\n")
