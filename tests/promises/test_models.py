"""The models that a release saved open whole, from a file or from a command's folder."""

import pytest

import jaxfactor as jf
from tests.data import close
from tests.promises.digest import RELEASES, assert_keeps, each_recorded

RECORDED_DIGITS = 1e-12


@each_recorded("models")
def test_every_field_comes_back(release, name, record, tmp_path):
    model = jf.load(release / "models" / f"{name}.npz")
    assert_keeps(model, record, RECORDED_DIGITS)
    model.save(tmp_path / "again.npz")
    assert_keeps(jf.load(tmp_path / "again.npz"), record, RECORDED_DIGITS)


@pytest.mark.parametrize("release", RELEASES, ids=lambda release: release.name)
@pytest.mark.parametrize("command", ["fit", "fit_observed"])
def test_a_commands_folder_opens(release, command):
    folder = release / "commands" / command
    close(jf.load(folder).loadings, jf.read_by_asset(folder / "loadings.csv"), RECORDED_DIGITS)
