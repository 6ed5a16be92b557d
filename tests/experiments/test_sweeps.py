import itertools
import math
from functools import partial

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import jaxfactor as jf
from jaxfactor.experiments import chunks
from jaxfactor.experiments.grid import as_grid
from jaxfactor.experiments.sweeps import sweeps_of
from tests.data import close
from tests.support.plans import failing_above


def largest(key, size, noise):
    return noise * jax.random.uniform(key, (size,)).max() + size


def points_of(grid):
    """Each point's place along the axes, and its arguments."""
    for pairs in itertools.product(*map(enumerate, grid.values())):
        place, values = zip(*pairs, strict=True)
        yield place, dict(zip(grid, values, strict=True))


def assert_cells_are_plain_calls(found, experiment, grid):
    assert found.shape[1 : 1 + len(grid)] == tuple(map(len, grid.values()))
    with jax.enable_x64():
        for i, (place, point) in itertools.product((0, len(found) - 1), points_of(grid)):
            expected = experiment(jax.random.fold_in(jax.random.key(0), i), **point)
            np.testing.assert_allclose(found[i, *place], expected, rtol=1e-14)


@pytest.fixture
def compilations():
    """The names of the programs that are compiled from now on, or fetched from a disk."""
    names = []

    def listen(event, _, fun_name="", **__):
        names.extend([fun_name] * event.endswith("backend_compile_duration"))

    jax.monitoring.register_event_duration_secs_listener(listen)
    yield names
    jax.monitoring.unregister_event_duration_listener(listen)


def test_two_sizes_by_eight_floats_compile_two_programs_and_equal_single_runs(compilations):
    grid = {"size": [11, 13], "noise": np.linspace(0.25, 2, 8).tolist()}
    jf.monte_carlo(jax.random.normal, 0, 100)  # Making a key compiles too.
    compilations.clear()
    found = jf.monte_carlo(largest, 0, 9, grid=grid)
    assert len(compilations) == 2
    jf.monte_carlo(largest, 1, 20, grid=grid | {"noise": np.linspace(3, 4, 8)})
    assert len(compilations) == 2
    assert found.shape == (9, 2, 8)
    for place, point in points_of(grid):
        with jax.enable_x64():  # An array keeps these sixteen runs to two more programs.
            single = partial(largest, size=point["size"], noise=jnp.array([point["noise"]]))
        close(found[:, *place], jf.monte_carlo(single, 0, 9)[:, 0], 1e-14)


@pytest.mark.parametrize("layout", ["cpu", "accelerator"])
def test_the_axes_keep_the_order_in_which_they_were_written(layout):
    def experiment(key, noise, pick, shift):
        return noise * pick(jax.random.uniform(key, (3, 2)), axis=0) + shift

    grid = {"shift": [10, 0.5, 0], "pick": [jnp.min, jnp.max], "noise": [2.0, 1.0]}
    with jf.execution(layout):
        found = jf.monte_carlo(experiment, 0, 5, grid=grid)
    assert_cells_are_plain_calls(found, experiment, grid)


def test_only_a_float_that_must_be_known_gets_a_program_for_each_value():
    def experiment(key, share, noise):
        return largest(key, math.ceil(4 * share), noise)

    grid = {"noise": [1.0, 2.0, 3.0], "share": [0.5, 1]}
    sweeps = sweeps_of(experiment, as_grid(grid), jax.random.key(0))
    assert [len(sweep.points) for sweep in sweeps] == [3, 3]
    assert_cells_are_plain_calls(jf.monte_carlo(experiment, 0, 5, grid=grid), experiment, grid)


def test_a_float_keeps_the_dtypes_of_a_single_run_and_ints_join_floats():
    def scaled(key, noise):
        return noise * jax.random.uniform(key, dtype="float32")

    assert jf.monte_carlo(scaled, 0, 2, grid={"noise": [0.5, 1.0]}).dtype == np.float32
    found = jf.monte_carlo(lambda key, x: x if x > 0 else -x, 0, 1, grid={"x": [-1, 0.5]})
    assert found.tolist() == [[1, 0.5]]


def test_a_swept_correlation_draws_the_panel_of_a_single_run():
    def experiment(key, rho):
        return jf.simulate.large_n(key, 20, 12, rho=rho).returns

    found = jf.monte_carlo(experiment, 0, 2, grid={"rho": [0.0, 0.3]})
    for i, rho in enumerate([0.0, 0.3]):
        close(found[:, i], jf.monte_carlo(partial(experiment, rho=rho), 0, 2), 1e-13)


@pytest.mark.parametrize("bad", [-1.5, 1.5])
def test_a_float_out_of_range_is_refused_as_in_a_single_run(bad):
    def experiment(key, rho):
        return jf.simulate.large_n(key, 20, 12, rho=rho).returns.mean()

    with pytest.raises(ValueError, match=f"(?s)rho must be.*point rho={bad}"):
        jf.monte_carlo(experiment, 0, 2, grid={"rho": [0.0, bad, 0.5]})


@pytest.mark.parametrize(
    ("outputs", "message"),
    [
        (lambda x: {"a": {"b": x}}, r"'a.b' is of shape \(2,\) at n=2, but of shape \(3,\) at n=3"),
        (lambda x: {f"x{len(x)}": x[0]}, r"'x2' is of shape \(\) at n=2, but absent at n=3"),
        (lambda x: [x[0]] if len(x) == 2 else (x[0],), "kinds of result at n=2 and at n=3"),
        (lambda x: None, "returned nothing"),
    ],
)
def test_results_that_do_not_fit_in_one_array_are_refused(outputs, message):
    with pytest.raises(ValueError, match=message):
        jf.monte_carlo(lambda key, n: outputs(jnp.zeros(n)), 0, 2, grid={"n": [2, 3]})


def test_a_gradient_in_the_grids_floats():
    def total(noise):
        grid = {"noise": noise, "size": sizes}
        found = jf.monte_carlo(largest, 0, 4, grid=grid, precision="float32")
        return found.sum(), found

    noise, sizes = jnp.array([1.0, 2.0, 3.0]), jnp.array([2, 3])
    slopes, traced = jax.jit(jax.grad(total, has_aux=True))(noise)
    found = total(noise)[1]
    close(traced, found, 1e-6)
    close(slopes, np.full(3, np.sum(found[:, 1] - found[:, 0])), 1e-5)


def test_a_batch_of_a_sweep_is_no_wider_than_that_of_one_point(monkeypatch):
    widths = []
    monkeypatch.setattr(
        chunks, "_compute", failing_above(2**31, chunks._compute, lambda x: x[1].lanes, widths)
    )
    with jf.execution("accelerator"):
        grid = {"size": [2], "noise": np.linspace(1, 2, 64)}
        jf.monte_carlo(largest, 0, 1000, grid=grid, reduce="mean")
    assert set(widths) == {2**14 // 64}


@pytest.mark.slow
def test_models_come_back_with_the_grids_axes_and_their_statuses_are_counted():
    def fit(key, iterations, mean):
        returns = jf.simulate.large_n(key, 20, 12, case=3).returns + mean
        return jf.hfa(returns, 1, balanced=True, max_iter=iterations)

    with pytest.warns(jf.FactorWarning, match="3 at iterations=1, mean=0.5.*MAX_ITER in 6 of 12"):
        models = jf.monte_carlo(fit, 0, 3, grid={"iterations": [1, 500], "mean": [0, 0.5]})
    single = jf.monte_carlo(partial(fit, iterations=500, mean=0.5), 0, 3)
    assert isinstance(models, jf.FactorModel)
    close(models.factors[:, 1, 1], single.factors)
