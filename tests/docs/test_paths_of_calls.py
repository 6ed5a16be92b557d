"""The paths that docs/contributing.md describes are the ones that calls take."""

import re
import sys
import threading
from pathlib import Path

import pytest

import jaxfactor as jf
from tests.data import labelled, simulated

PAGE = (Path(__file__).parents[2] / "docs/contributing.md").read_text("utf-8")


def functions_called(work):
    """Their full names, in the order of their first calls, on any thread."""
    names = {}

    def note(frame, event, _):
        if event == "call":
            names.setdefault(f"{frame.f_globals.get('__name__')}.{frame.f_code.co_qualname}")

    threading.setprofile(note)
    sys.setprofile(note)
    try:
        work()
    finally:
        sys.setprofile(None)
        threading.setprofile(None)
    return list(names)


@pytest.mark.parametrize(
    ("title", "work"),
    [
        ("a fit", lambda frame: jf.hfa(frame, 1)),
        ("a backtest", lambda frame: jf.backtest(jf.pca, frame, 21, k=1)),
    ],
)
@pytest.mark.filterwarnings("ignore:Heywood")
def test_each_step_is_taken_in_its_order(title, work):
    section = PAGE.split(f"## The path of {title}\n")[1].split("\n## ")[0]
    steps = [f"jaxfactor.{name}" for name in re.findall(r"^\d+\. `([\w.]+)`", section, re.M)]
    assert 1 < len(steps) <= 12
    # A kernel's Python runs only while it is traced, so no other test may have this shape.
    called = functions_called(lambda: work(labelled(simulated(23, 13, k=1))))
    assert [name for name in called if name in steps] == steps
