"""A small part of the table of truth."""

from functools import partial

import pytest

from bench import truth

pytestmark = pytest.mark.slow


@pytest.mark.parametrize("condition", ["late listings", "random gaps"])
def test_gaps_leave_the_counts_right(condition):
    counts = partial(truth.counts, methods=("ed", "ic2", "bic3", "gr"))
    assert min(truth.means(counts, condition, 30).values()) >= 0.9


@pytest.mark.parametrize("condition", ["late listings", "random gaps"])
def test_gaps_cost_hfa_no_more_than_they_cost_apc_em(condition):
    found = truth.means(partial(truth.estimators, names=("hfa", "apc_em")), condition, 10)
    assert found["hfa"] >= found["apc_em"] > 0.9


@pytest.mark.parametrize("experiment", [truth.regressions, truth.joint_tests])
@pytest.mark.parametrize(
    "condition", ["weights", "weights, storm", "inverse variances", "late listings"]
)
def test_true_values_are_rejected_at_their_level(experiment, condition):
    found = truth.means(experiment, condition, 2000)
    assert all(0.03 <= rate <= 0.08 for rate in found.values()), found


def test_the_bootstrap_of_hfa_has_the_spread_of_fresh_samples():
    (missed,) = truth.latent_intervals("complete", 40, ["hfa"]).values()
    assert 0.03 <= missed <= 0.08


@pytest.mark.parametrize(
    ("name", "condition"), [("apc", "random gaps"), ("apc", "late listings"), ("pca", "weights")]
)
def test_errors_of_latent_models_and_the_spanning_test_hold_their_level(name, condition):
    found = truth.means(partial(truth.latent_inference, name=name), condition, 200)
    assert all(0.03 <= rate <= 0.08 for rate in found.values()), found


def test_the_j_test_holds_its_level():
    assert 0.03 <= truth.means(truth.pricing_models, "heavy tails", 1000)["j_test"] <= 0.08
