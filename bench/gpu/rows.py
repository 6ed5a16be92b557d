"""A job's figures, as they are stored and shown."""

import math

from bench.timing import duration

_LARGEST_ERROR = {"float64": 1e-5, "float32": 5e-3}
_RIVALS_ERROR = 0.1  # They take a fixed number of steps, and so need only be on the way.
HEADER = [
    *("job", "precision", "fits", "fits a second", "first call", "peak, GiB", "error"),
    *("over its floor", "against JAX", "against CuPy", "against NumPy"),
]


def floor(job, machine):
    """The seconds that a fit's unavoidable bytes or operations take, whichever is longer."""
    moved, operations = job.cost()
    slowest = min(machine["bandwidth"], machine["link"] if job.from_host else math.inf)
    return max(moved / slowest, operations / machine[f"{job.precision}_rate"])


def make_row(job, machine, found):
    """What the workers `found`, by contestant. The row's `failures` are empty if all went well."""
    row = {"job": job.name, "precision": job.precision, "fits": found.get("fits")}
    failures = {key.removesuffix("_failure"): x for key, x in found.items() if "_failure" in key}
    for name in ("ours", "plain", "cupy"):
        if (seconds := found.get(f"{name}_seconds")) is None:
            continue
        own = row[name] = {"fits_per_second": row["fits"] / seconds}
        if (first := found.get(f"{name}_first")) is not None:
            compiling = found.get(f"{name}_compiling")
            own["first_call"] = first if compiling is None else compiling + seconds
            own["first_call_from_cache"] = None if compiling is None else first
        if (error := found.get(f"{name}_error")) is not None:
            own["error"] = error if math.isfinite(error) else None
            if not error <= (_LARGEST_ERROR[job.precision] if name == "ours" else _RIVALS_ERROR):
                failures[name] = f"It differs from NumPy by {error:.1e}."
    if "ours" in row:
        over_floor = 1 / (row["ours"]["fits_per_second"] * floor(job, machine))
        row["ours"] |= {"peak_bytes": found.get("peak_bytes"), "over_floor": over_floor}
    if "numpy_rate" in found:
        row["numpy"] = {"fits_per_second": found["numpy_rate"]}
    remarks = {name: found[name] for name in ("is_cut_short", "not_precompiled") if name in found}
    return row | remarks | {"failures": failures}


def cells(row):
    """A line of the table. A figure that is missing is left blank."""
    ours = row.get("ours", {})

    def shown(key, form):
        return "" if ours.get(key) is None else form(ours[key])

    def against(name):
        theirs = row.get(name, {}).get("fits_per_second")
        return shown("fits_per_second", lambda rate: f"{rate / theirs:.3g}") if theirs else ""

    return [
        *(row["job"], row["precision"], f"{row['fits']:,}" if row["fits"] else ""),
        shown("fits_per_second", "{:,.0f}".format),
        shown("first_call", duration),
        shown("peak_bytes", lambda size: f"{size / 2**30:.1f}"),
        shown("error", "{:.0e}".format),
        shown("over_floor", "{:,.0f}".format),
        *map(against, ("plain", "cupy", "numpy")),
    ]
