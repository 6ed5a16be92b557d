"""The `study` commands, each of which repeats a paper's experiments."""

from cyclopts import App

from jaxfactor.cli.study.jones import jones
from jaxfactor.cli.study.large_n import large_n
from jaxfactor.cli.study.onatski import onatski
from jaxfactor.cli.study.rp_pca import rp_pca
from jaxfactor.cli.study.stability import stability
from jaxfactor.cli.study.weak_factors import weak_factors

study = App(name="study", help="Run a paper's study, and write its tables and figures.")
for command in (large_n, jones, weak_factors, rp_pca, onatski, stability):
    study.command(command)
