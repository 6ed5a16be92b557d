from types import SimpleNamespace

import jax
import pytest

from jaxfactor.kernels.runtime import compiling, plan

pytestmark = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


def test_the_users_own_flags_overrule_our_compiler_options(monkeypatch):
    is_ours = compiling._is_ours_to_set.__wrapped__
    monkeypatch.setenv("XLA_FLAGS", "--xla_backend_optimization_level=2")
    assert not is_ours("xla_backend_optimization_level", 0)
    assert not is_ours("xla_cpu_option_of_another_release", True)
    assert is_ours("xla_disable_hlo_passes", "tree_reduction_rewriter")


@pytest.mark.parametrize("order", [("gpu", "cpu"), ("cpu", "gpu")])
def test_the_options_follow_the_device_in_use_on_a_gpus_host(monkeypatch, order):
    monkeypatch.setattr(jax, "default_backend", lambda: "gpu")
    monkeypatch.setattr(compiling, "_is_ours_to_set", lambda *_: True)
    monkeypatch.setattr(jax, "jit", lambda _, compiler_options=None: compiler_options)
    compiled, options = compiling.Compiled(abs, compiling.ONE_CALL), {}
    for platform in order:
        monkeypatch.setattr(plan, "devices", lambda name=platform: [SimpleNamespace(platform=name)])
        options[platform] = compiled.jitted
    assert options["gpu"] is None
    assert options["cpu"].items() >= compiling.ONE_CALL.items()


@pytest.mark.parametrize(("maps", "clearings"), [(10, 0), (50_000, 2)])
def test_only_a_new_program_in_a_crowded_process_frees_the_others(
    monkeypatch, tmp_path, maps, clearings
):
    (tmp_path / "maps").write_text("\n" * maps)
    monkeypatch.setattr(compiling, "_MAPS", tmp_path / "maps")
    calls = []
    monkeypatch.setattr(jax, "clear_caches", lambda: calls.append(1))
    double = compiling.Compiled(lambda x: 2 * x)
    assert [double(x) for x in (1, 2, 3.0)] == [2, 4, 6]
    assert len(calls) == clearings
