"""Rolling fits and backtests."""

from functools import partial
from pathlib import Path

import numpy as np
from sklearn.decomposition import PCA

import jaxfactor as jf
from bench import numpy_windows
from bench.panels import draw, panel
from bench.timing import VERSUS, duration, print_table, race, require, versus


def deciles(count):
    """Lettau and Pelger's portfolios if they lie beside the checkout, or else a stand-in."""
    file = Path(__file__).parents[2] / f"shared/data/anomalies/deciles_{count}.csv"
    if file.exists():
        return np.ascontiguousarray(jf.read_panel(file))
    print(f"\n{file.name} is absent, so a simulated panel of its size stands in.")
    return draw(np.random.default_rng(0), 650, count)[0]


def coming_and_going(x):
    """Half of the assets are listed for a spell of 60 to 400 periods, and the rest throughout."""
    rng, date = np.random.default_rng(1), np.arange(len(x))[:, None]
    first, life = rng.integers(-200, len(x), x.shape[1]), rng.integers(60, 400, x.shape[1])
    listed = ((date >= first) & (date < first + life)) | (np.arange(x.shape[1]) % 2 == 0)
    return np.where(listed, x, np.nan)


def like_crsp(periods=720, assets=25_000, life=144):
    """Each stock is listed for about 12 years, so that some 5,000 are alive at a time."""
    rng, date = np.random.default_rng(2), np.arange(periods)[:, None]
    first, spell = rng.integers(0, periods, assets), rng.integers(life // 2, 3 * life // 2, assets)
    return np.where((date - first) % periods < spell, panel(periods, assets), np.nan)


def rolling_row(name, x, least, work, also=()):
    as_numpy = {"pairwise": True} if name == "hfa" else {}
    ours = partial(jf.rolling, getattr(jf, name), x, 60, k=3, min_periods=least, **as_numpy)
    peers = {"NumPy loop": partial(numpy_windows.rolling, name, x, 60, 3, least), **dict(also)}
    probes = {"NumPy loop": partial(numpy_windows.rolling, name, x[:63], 60, 3, least)}
    timed = race({"ours": ours}, peers, probes=probes)
    variances = timed["ours"].result.residual_variance
    expected = timed["NumPy loop"].result["residual_variance"]
    require(np.allclose(variances, expected, rtol=1e-6, equal_nan=True), name)
    work = f"rolling `{name}`, {work}"
    return [versus(work, peer, timed["ours"], timed[peer]) for peer in peers]


def scikit_learn(x, window, k):
    return [PCA(k).fit_transform(x[i : i + window]) for i in range(len(x) - window + 1)]


def rolling_rows():
    whole = panel(600, 5000)
    gaps, library = coming_and_going(whole), partial(scikit_learn, whole, 60, 3)
    return [
        *rolling_row("apc", whole, None, "600 x 5,000", {"scikit-learn PCA loop": library}),
        *rolling_row("hfa", whole, None, "600 x 5,000"),
        *rolling_row("apc", gaps, 36, "with gaps"),
        *rolling_row("hfa", gaps, 36, "with gaps"),
        *rolling_row("hfa_x", whole[:180], None, "180 x 5,000"),
        *rolling_row("mlfa", whole[:180], None, "180 x 5,000"),
    ]


def crsp_rows():
    """Beside as many stocks as are alive at a time, with a few gaps."""
    x, rows = like_crsp(), []
    alive = panel(720, 5000)
    alive[np.random.default_rng(3).random(alive.shape) < 0.01] = np.nan
    for name in ("apc", "hfa"):
        for fields in (["factors"], None):
            fit = partial(
                jf.rolling, getattr(jf, name), window=60, k=3, min_periods=36, fields=fields
            )
            fit = partial(fit, pairwise=True) if name == "hfa" else fit
            wide, narrow = race(
                {"wide": partial(fit, x), "narrow": partial(fit, alive)}, {}
            ).values()
            times = duration(wide.seconds), duration(wide.first), duration(narrow.seconds)
            kept = "factors" if fields else "every field"
            rows.append([f"`{name}`, {kept}", *times, f"{wide.seconds / narrow.seconds:.1f}"])
    return rows


def backtest_rows():
    x, gammas, rows = deciles(370), np.arange(-1.0, 51), []
    for work, options, values in (
        ("`backtest` of `rp_pca`, 370 portfolios", {}, [10]),
        ("the same for 52 gammas", {"grid": {"gamma": gammas}}, gammas),
    ):
        ours = partial(jf.backtest, jf.rp_pca, x, 240, k=5, **options)
        loop = partial(numpy_windows.backtest, x, 240, 5, values)
        probe = partial(numpy_windows.backtest, x[:242], 240, 5, values[:4])
        timed = race({"ours": ours}, {"loop": loop}, probes={"loop": probe})
        result = timed["ours"].result
        mine = result.returns, result.weights, result.errors
        for own, expected in zip(mine, timed["loop"].result, strict=True):
            require(np.allclose(own.ravel(), expected.ravel(), atol=1e-7), work)
        rows.append(versus(work, "NumPy loop", timed["ours"], timed["loop"]))
    return rows


def main():
    print_table("Rolling fits", VERSUS, rolling_rows())
    print_table("Backtests", VERSUS, backtest_rows())
    header = ["rolling", "25,000 stocks", "first call", "5,000 stocks", "ratio"]
    print_table("A panel shaped like CRSP, 720 months", header, crsp_rows())
    fit = partial(jf.rolling, jf.apc, window=60, k=3, fields=["factors"])
    timed = race({n: partial(fit, panel(n + 59, 5000)) for n in (541, 5410)}, {})
    rows = [
        [f"{n:,}", duration(own.seconds), duration(own.seconds / n)] for n, own in timed.items()
    ]
    print_table("Rolling `apc`, factors only", ["windows", "time", "for each"], rows)
