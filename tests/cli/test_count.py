import re
from pathlib import Path

import jaxfactor as jf
from tests.data import simulated
from tests.support.commands import table


def test_count_draws_the_scree_plot(run):
    assert run("count returns.csv --methods ed er --plot scree.png --out out")[0] == 0
    assert table("out/counts.csv").loc["ed", "k"] == 2
    assert Path("scree.png").read_bytes().startswith(b"\x89PNG")


def test_count_leads_with_one_answer_and_says_what_it_did_not_do(run):
    code, out, _ = run("count returns.csv")
    assert code == 0
    assert out.startswith("Use 2 factors, the count of Onatski's edge distribution. It allows")
    assert re.search("^ck +Connor and Korajczyk's test +not run, since it is slow", out, re.M)
    assert re.search("^lr .* does not apply: it needs more periods", out, re.M)
    out = run("count returns.csv --methods er me")[1]
    k = jf.count_factors(simulated(), method="er").k
    assert len(re.findall(f"Use {k} factors?, the count of Ahn", out)) == 1
    assert re.search(r"^me .* \d", out, re.M)
