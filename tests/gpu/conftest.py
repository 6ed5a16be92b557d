"""Runs the tests of the device side by side, since their time is nearly all the compiler's.

Those that take no fixture go to a pool of threads when the first is reached. The others patch the
library or fill the card, so they wait until the pool is done.
"""

import inspect
from concurrent.futures import ThreadPoolExecutor, wait

import jax
import pytest

import jaxfactor as jf
from jaxfactor.kernels.runtime import batching
from jaxfactor.kernels.runtime.threads import cores

_STARTED = pytest.StashKey[dict]()


def _call(item, arguments):
    with jax.enable_x64(), jf.execution("accelerator"):
        item.obj(**{name: arguments[name] for name in inspect.signature(item.obj).parameters})


def _start_all(items):
    is_unsafe = batching._LAPACK_CAN_HANG and jax.default_backend() == "cpu"
    with jf.execution("cpu"):
        pool, started = ThreadPoolExecutor(1 if is_unsafe else cores()), {}
    for item in items:
        given = item.callspec.params if hasattr(item, "callspec") else {}
        if inspect.signature(item.obj).parameters.keys() <= given.keys():
            started[item] = pool.submit(_call, item, given)
    return started


def pytest_pyfunc_call(pyfuncitem):
    if not pyfuncitem.get_closest_marker("gpu"):
        return None
    session = pyfuncitem.session
    if _STARTED not in session.stash:
        marked = (item for item in session.items if item.get_closest_marker("gpu"))
        session.stash[_STARTED] = _start_all(marked)
    started = session.stash[_STARTED]
    if pyfuncitem in started:
        started[pyfuncitem].result()
    else:
        wait(started.values())
        _call(pyfuncitem, pyfuncitem.funcargs)
    return True


def pytest_terminal_summary(terminalreporter):
    device = jax.devices()[0]
    remark = ": no GPU was used" if device.platform == "cpu" else ""
    terminalreporter.write_line(f"jax {jax.__version__} on {device.device_kind}{remark}")


def pytest_sessionfinish(session):
    for future in session.stash.get(_STARTED, {}).values():
        future.cancel()
