from concurrent.futures import ThreadPoolExecutor

import pytest

import jaxfactor as jf
from jaxfactor.tables.messages import collected, warn


def test_findings_collected_in_one_thread_silence_no_other():
    with collected() as findings, ThreadPoolExecutor(1) as pool:
        warn("Here.")
        with pytest.warns(jf.FactorWarning, match="There"):
            pool.submit(warn, "There.").result()
    assert findings == ["Here."]
