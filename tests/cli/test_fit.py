import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import jaxfactor as jf
from jaxfactor.io import write
from tests.data import close, labelled, shared, simulated
from tests.support.commands import table


def test_fit_chooses_k_and_says_how(run):
    code, out, _ = run("fit returns.csv --method apc")
    assert code == 0
    assert "Chose k = 2 by Onatski's edge distribution" in out


def test_fred_md_is_transformed_by_its_codes(run):
    changes = labelled(simulated(40, 6) / 100)
    levels = changes.cumsum().assign(A0=changes["A0"], A1=np.exp(changes["A1"].cumsum()))
    rows = levels.to_csv(header=False, date_format="%m/01/%Y")
    Path("fred.csv").write_text(f"sasdate,A0,A1,A2,A3,A4,A5\nTransform:,1,5,2,2,2,2\n{rows}")
    assert run("fit fred.csv --fred-md -k 1 --out out")[0] == 0
    kept = changes.to_numpy()[2:]
    first = np.linalg.svd((kept - kept.mean(0)) / kept.std(0))[0][:, 0]
    close(abs(np.corrcoef(table("out/factors.csv")["F1"], first)[0, 1]), 1)


def test_fit_prints_the_betas_on_observed_factors(run):
    returns = labelled(simulated(30, 3))
    returns.to_csv("returns.csv")
    out = run("fit returns.csv --factors returns.csv:A0")[1]
    beta = returns.cov().loc["A0", "A2"] / returns["A0"].var()
    assert re.search(f"^A2 +{beta:.4g} ", out, re.M)


@pytest.mark.slow
def test_the_installed_command_fits_a_french_file_and_keeps_a_cache(tmp_path):
    file = shared("data/french/25_Portfolios_5x5.csv")
    command = [Path(sys.executable).with_name("jaxfactor"), "fit", file, "-k", "3"]
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path)}
    environment.pop("JAX_COMPILATION_CACHE_DIR", None)
    done = subprocess.run(
        [*command, "--method", "rp-pca", "--out", tmp_path / "out"],
        env=environment,
        capture_output=True,
        text=True,
        check=True,
    )
    assert "rp_pca, 3 factors" in done.stdout
    assert list((tmp_path / "jaxfactor").iterdir())
    close(jf.read_panel(tmp_path / "out/factors.csv"), jf.rp_pca(jf.read_panel(file), 3).factors)


def test_help_does_not_import_jax():
    script = (
        "import sys, jaxfactor.cli.main as m; m.main(['--help']); assert 'jax' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True, capture_output=True)


def test_prices_dates_and_risk_free(run):
    returns = labelled(simulated(40) / 100)
    (1 + returns).cumprod().to_csv("prices.csv")
    rate = pd.Series(0.1, returns.index.to_period("M").to_timestamp(), name="RF")
    rate.to_csv("rate.csv")
    options = "--prices --start 2000-04 --end 2002-09 --risk-free rate.csv --risk-free-scale 0.01"
    assert run(f"fit prices.csv -k 2 --method apc --out out {options}")[0] == 0
    expected = jf.apc(returns.loc["2000-04":"2002-09"] - 0.001, 2)
    close(pd.read_csv("out/loadings.csv", index_col=0), expected.loadings)
    assert json.loads(Path("out/model.json").read_text())["format"] == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("absent.csv -k 2", "absent.csv: No such file"),
        ("returns.csv -k 99", "k must be at most"),
        ("returns.csv -k two", "two"),
        ("returns.csv -k 2 --method magic", "--method must be one of"),
        ("returns.csv -k 2 --method apc --gamma 3", "--gamma applies to rp-pca"),
        ("returns.csv -k 2 --prices", "A price must be positive"),
        ("returns.csv -k 2 --start 2050", "No date lies"),
        ("returns.csv -k 2 --out returns.csv", "is a file"),
    ],
)
def test_bad_input_gives_one_message(run, arguments, message):
    code, out, errors = run(f"fit {arguments}")
    assert code != 0
    assert not out
    assert errors.startswith("error: ")
    assert message in errors
    assert "Traceback" not in errors


def test_a_failed_write_leaves_the_earlier_output_whole(run, monkeypatch):
    run("fit returns.csv -k 2 --method apc --out out")
    before = {path: path.read_bytes() for path in Path("out").iterdir()}
    written = []

    def fill_the_disk(descriptor):
        written.append(descriptor)
        if len(written) == 3:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(write.os, "fsync", fill_the_disk)
    assert run("fit returns.csv -k 2 --method apc --drop A0 --out out")[0] == 1
    assert {path: path.read_bytes() for path in Path("out").iterdir()} == before


def test_labels_are_never_written_as_formulas(run):
    labelled(simulated()).rename(columns={"A0": "=1+1"}).to_csv("returns.csv")
    run("fit returns.csv -k 2 --method apc --out out")
    assert Path("out/loadings.csv").read_text().splitlines()[1].startswith("'=1+1,")
