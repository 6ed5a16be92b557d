"""The option `--deadline`, which keeps CI within its hour on a slow processor.

Past the deadline, the slow tests that have not begun are skipped, unless they read real data.
"""

import time

import pytest

from tests import data


def is_optional(item):
    return bool(item.get_closest_marker("slow") and not item.get_closest_marker("real_data"))


def pytest_addoption(parser):
    parser.addoption("--deadline", type=float, help="in seconds since the epoch")


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """What must run goes first, and the promises to users go next."""
    if config.getoption("deadline") is not None:
        items.sort(key=lambda item: (is_optional(item), item.path.parent.name != "promises"))


def pytest_runtest_setup(item):
    deadline = item.config.getoption("deadline")
    data.may_be_skipped = is_optional(item)
    if data.may_be_skipped and deadline is not None and time.time() > deadline:
        pytest.skip("the deadline has passed: run `make test-slow` for these")
