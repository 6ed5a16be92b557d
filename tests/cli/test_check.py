import pytest

from tests.support.plans import on_four_devices

pytestmark = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


@pytest.mark.slow
def test_the_check_command_on_several_devices():
    output = on_four_devices(
        "-m", "jaxfactor", "check", "--assets", "200", "--precision", "float32"
    )
    assert "4 x cpu" in output
    assert output.count(" ok\n") == 10


def test_the_check_command_fails_on_a_wrong_number(monkeypatch, capsys):
    from jaxfactor.cli import check, main

    results = iter([1.0, 1.0, 1.001, 1.001])
    monkeypatch.setattr(check, "_jobs", lambda _: {"drifting": lambda _: next(results)})
    monkeypatch.setattr("jaxfactor.kernels.runtime.cache.keep_programs", lambda: None)
    assert main.main(["check"]) == 1
    assert "above 1e-06 of the largest value for drifting" in capsys.readouterr().err
