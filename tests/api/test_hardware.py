import pytest

import jaxfactor as jf

pytestmark = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [(["gpu"], "plan must be one of"), (["cpu", 0], "memory must be above")],
)
def test_a_bad_plan_is_named(arguments, message):
    with pytest.raises(ValueError, match=message), jf.execution(*arguments):
        pass
