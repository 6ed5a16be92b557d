import pytest

from jaxfactor.runtime import compiling

pytestmark = pytest.mark.filterwarnings("ignore::jaxfactor.FactorWarning")


def test_the_users_own_flags_overrule_our_compiler_options(monkeypatch):
    is_ours = compiling._is_ours_to_set.__wrapped__
    monkeypatch.setenv("XLA_FLAGS", "--xla_backend_optimization_level=2")
    assert not is_ours("xla_backend_optimization_level", 0)
    assert not is_ours("xla_cpu_option_of_another_release", True)
    assert is_ours("xla_disable_hlo_passes", "tree_reduction_rewriter")
