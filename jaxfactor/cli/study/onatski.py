"""The command that repeats Onatski's simulations of the counts of factors."""

from typing import Annotated, Any

from cyclopts import Parameter

from jaxfactor.cli.console import say
from jaxfactor.cli.output import show
from jaxfactor.cli.study.options import Study, can_draw

_SEVERAL = Parameter(consume_multiple=True)


def _fixed_iterations(parts: dict[Any, Any]) -> dict[str, Any]:
    """The tables in the paper's layout."""

    def errors(rows: Any, index: list[str]) -> Any:
        text = rows["over"].map("{:.0f}".format) + "/" + rows["under"].map("{:.0f}".format)
        return rows.assign(text=text).pivot(index=index, columns="method", values="text")

    tables = {
        name: errors(parts[name], ["r", "assets", "periods"])
        for name in ("table1", "table2", "table3")
        if name in parts
    }
    if "table4" in parts:
        tables["table4"] = parts["table4"].pivot_table("mean", ["method", "rho"], "beta").round(1)
    if "table5" in parts:
        index = ["theta", "r", "assets", "periods"]
        tables["table5"] = parts["table5"].pivot_table("mean", index, "method").round(1)
        tables["table6"] = errors(parts["table5"], index)
    return tables


def onatski(
    *,
    parts: Annotated[list[str] | None, _SEVERAL] = None,
    methods: Annotated[list[str] | None, _SEVERAL] = None,
    med_replications: int | None = None,
    study: Study = Study(),
) -> None:
    """Onatski: how often each criterion finds the true number of factors.

    Args:
        parts: Any of table1 to table5, figure1 and figure3 (all by default). Table 6 comes with
            table5, and Figure 2 with table4.
        methods: Any of pc1, ic1, bic3, me, med and ed (all, and without --full all but med). Our
            med is an approximation.
        med_replications: Replications for MED (a twentieth of the others' by default).
    """
    from jaxfactor import studies
    from jaxfactor.plots.facets import facets
    from jaxfactor.studies.onatski import METHODS, PARTS

    usual = [name for name in METHODS if study.full or med_replications or name != "med"]
    settings = study.start("onatski", quick=20, full=1000)
    settings |= {
        "parts": parts or PARTS,
        "methods": methods or usual,
        "med_replications": med_replications,
    }
    table = studies.onatski(**settings)
    each = dict(list(table.groupby("part")))
    results = _fixed_iterations(each)
    for name, own in results.items():
        measure = (
            "the mean count" if name in ("table4", "table5") else "% over / % under the true r"
        )
        show(f"Table {name[-1]}: {measure}", own)
    if "med" in settings["methods"]:
        say("med is an approximation, since the paper gives no scaling for it.\n")
    layouts: dict[str, tuple[str, str, str, str | None]] = {
        "figure1": ("figure1", "theta", "method", None),
        "figure2": ("table4", "rho", "beta", "method"),
        "figure3": ("figure3", "max_k", "method", "assets"),
    }
    if can_draw():
        for name, (part, x, line, columns) in layouts.items():
            if part in each:
                results[name] = facets(
                    each[part], x, "mean", line, columns=columns, title="Mean count of 3 factors"
                )
    study.finish("onatski", settings, {"results": table} | results)
