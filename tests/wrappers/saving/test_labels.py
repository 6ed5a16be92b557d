import numpy as np
import pytest
from dateutil import tz

import jaxfactor as jf
from jaxfactor.wrappers.saving.labels import rebuilt
from tests.data import labelled, simulated


@pytest.mark.parametrize("zone", [tz.tzutc(), tz.tzoffset("X", -3600)])
def test_a_dateutil_zone_keeps_its_instants_and_its_clock(tmp_path, zone):
    model = jf.pca(labelled(simulated()).tz_localize(zone), 2)
    model.save(tmp_path / "model.npz")
    dates = jf.load(tmp_path / "model.npz").factors.index
    assert [x.isoformat() for x in dates] == [x.isoformat() for x in model.factors.index]


@pytest.mark.parametrize(
    "name", ["tzfile('/usr/share/zoneinfo/Asia/Tokyo')", "pytz.FixedOffset(540)"]
)
def test_a_zone_that_was_saved_as_a_python_call_opens(name):
    parts = {"kind": "dates", "values": "a", "zone": name, "freq": None, "name": None}
    dates = rebuilt(parts, {"a": np.array(["2020-01-31"], "M8[s]")})
    assert dates[0].isoformat() == "2020-01-31T09:00:00+09:00"
