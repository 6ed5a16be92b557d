import re
from html.parser import HTMLParser
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from jaxfactor.cli import report
from tests.data import labelled, simulated
from tests.support.commands import table


@pytest.mark.slow
@pytest.mark.filterwarnings("default::jaxfactor.FactorWarning")
def test_the_report_is_self_contained_escaped_and_reproducible(run):
    frame = labelled(simulated(30, 12, noise=0.5)).rename(columns={"A0": "<script>x()</script>"})
    frame.assign(A1=np.nan).to_csv("returns.csv")
    assert run("report returns.csv --splits 2 -k 2 --drop A2")[0] == 0
    html, tags = Path("report.html").read_text(), []
    parser = HTMLParser()
    parser.handle_starttag = lambda tag, attributes: tags.append((tag, dict(attributes)))
    parser.feed(html)
    assert not {"script", "link"} & {tag for tag, _ in tags}
    assert [own["src"][:5] for _, own in tags if "src" in own] == ["data:"] * 4
    assert re.search("Left out 1 asset.*A1", html)
    assert run(re.search("<pre>jaxfactor (fit .*?)</pre>", html)[1])[0] == 0
    assert len(table("out/loadings.csv")) == 11


def test_estimators_within_their_errors_are_tied_and_the_simplest_is_used():
    scores = {"mean_r2": [0.9521, 0.9517, 0.94], "mean_r2_se": [0.0025] * 3}
    validation = pd.DataFrame(scores, ["mlfa", "apc_x", "pca"])
    assert report._verdict(validation, list(validation.index)).startswith("apc_x and mlfa are tied")
    assert report._verdict(validation, ["mlfa", "pca"]) == "The best is mlfa."
    reasons = report._not_tried(labelled(simulated(30, 12)), validation, ["mlfa", "pca"])
    assert "hfa was not tried: it needs 50 assets in each half, and there are 6." in reasons
    assert "apc_x failed too often" in reasons


def test_the_report_names_its_table(run):
    text = labelled(simulated(30, 4, noise=0.5)).to_csv()
    Path("two.csv").write_text(f"Value weighted\n{text}\nEqual weighted\n{text}")
    assert run("report two.csv --table equal -k 0")[0] == 0
    assert "table 2 of 2, &#x27;Equal weighted" in Path("report.html").read_text()


@pytest.mark.slow
@pytest.mark.filterwarnings("default::jaxfactor.FactorWarning")
@pytest.mark.parametrize("reach", [5, 8])
def test_a_panel_too_ragged_to_count_needs_k_and_no_more(run, reach):
    is_listed = np.abs(np.arange(48)[:, None] - 3 * np.arange(16) - 1) < reach
    labelled(simulated(48, 16)).where(is_listed).to_csv("returns.csv")
    code, _, errors = run("report returns.csv")
    assert (code, "Pass -k." in errors) == (1, True)
    assert run("report returns.csv -k 0")[0] == 0
    assert "Too few assets and periods overlap" in Path("report.html").read_text()
