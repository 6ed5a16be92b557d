"""A run's progress on disk: one NumPy archive with a JSON header, replaced atomically."""

import hashlib
import json
import zipfile
from collections.abc import Callable, Sequence
from dataclasses import Field, fields, is_dataclass, replace
from functools import cache
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxfactor.experiments.tally import Tally
from jaxfactor.kernels.model.status import Status
from jaxfactor.kernels.runtime import plan
from jaxfactor.kernels.runtime.atomic import replacing
from jaxfactor.kernels.runtime.tracing import Program, as_numbers, digest

FORMAT_VERSION = 3
_FORMAT_WITHOUT_GRID = 2  # Format 3 added only grids, so earlier releases can read the rest.

Rerun = Callable[[int], list[np.ndarray]]  # Gives the leaves of so many first results.

_SKETCHED_SIZE = 16  # Smaller arrays are settings, which show in the first replications.
_ONCE_OK = Status.HEYWOOD, Status.IMPRECISE
_LATER_SETTINGS = {"tol"}  # Earlier releases did not store these.


@cache
def _build() -> str:
    """What names this exact JAX and jaxfactor, under which equal experiments lower alike."""
    build = hashlib.sha256(jax.__version__.encode())
    for file in sorted(Path(__file__).parents[1].rglob("*.py")):
        build.update(file.read_bytes())
    return build.hexdigest()


def same_numbers(stored: np.ndarray, fresh: np.ndarray) -> bool:
    """Whether two arrays agree as two ways to compute one result would."""
    if stored.dtype.kind != "f":
        return np.array_equal(stored, fresh)
    scale = np.max(np.abs(stored), initial=0, where=np.isfinite(stored))
    return np.allclose(stored, fresh, rtol=0, atol=1e-4 * scale, equal_nan=True)


def _sketches(program: Program) -> list[dict[str, Any]]:
    """A few random sums of each large array in an experiment, which round-off barely moves."""
    sketches = []
    for array in map(as_numbers, program.constants):
        if array.dtype.kind == "f" and array.size >= _SKETCHED_SIZE:
            values = np.nan_to_num(array.astype(float).ravel(), posinf=0, neginf=0)
            mix = np.cos(np.arange(array.size) ** 2 * 0.618034)
            sketches.append(
                {
                    "kind": f"{array.dtype}{list(array.shape)}",
                    "sums": [float(values @ mix), float(values[::-1] @ mix)],
                    "slack": float(np.linalg.norm(values) * np.finfo(array.dtype).eps ** 0.5),
                }
            )
    return sketches


def _same_arrays(stored: list[dict[str, Any]], fresh: list[dict[str, Any]]) -> bool:
    """Arrays of a shape that only one side has belong to its release, and are passed over."""
    for old in stored:
        gaps = [
            np.abs(np.subtract(old["sums"], new["sums"])).max()
            for new in fresh
            if new["kind"] == old["kind"]
        ]
        if gaps and min(gaps) > old["slack"]:
            return False
    return True


def _added_outputs(shapes: Any) -> dict[int, Any]:
    """The place of each leaf that a result has gained since a release, and its declaration."""

    def marked(node: Any) -> list[Any]:
        """A tree's leaves, with the declarations of the added fields in their place."""
        if is_dataclass(node) and not isinstance(node, type):
            added = [x for x in fields(node) if "earlier" in x.metadata]
            if marks := {x.name: x for x in added if getattr(node, x.name) is not None}:
                return jax.tree.leaves(replace(node, **marks))
        children = jax.tree.leaves(node, lambda x: x is not node)
        if len(children) == 1 and children[0] is node:
            return children
        return [leaf for child in children for leaf in marked(child)]

    leaves = enumerate(marked(shapes))
    return {i: leaf.metadata for i, leaf in leaves if isinstance(leaf, Field)}


def _places_of(name: str, shapes: Any, kind: str = "i") -> set[int]:
    """The places of the leaves of this name and kind of dtype, unless there are no others."""
    leaves = jax.tree.leaves_with_path(shapes)
    places = {
        i
        for i, (path, leaf) in enumerate(leaves)
        if jax.tree_util.keystr(path[-1:], simple=True) == name and leaf.dtype.kind == kind
    }
    return places if len(places) < len(leaves) else set()


class _MismatchError(Exception):
    """Why a file is not the checkpoint of this run."""


def _require_same_settings(stored: dict[str, Any], settings: dict[str, Any]) -> None:
    """The number of replications may differ, since replication i is the same in any run."""
    for name, wanted in settings.items():
        found = stored.get(name, wanted if name in _LATER_SETTINGS else None)
        if found != wanted and name != "replications":
            detail = "" if name in ("outputs", "points") else f" ({found}, not {wanted})"
            raise _MismatchError(f"is of a run that differs in its {name}{detail}")


class Record:
    """What a checkpoint holds of one program.

    Args:
        settings: What must be equal for a run to resume.
        program: The experiment, with all that it closes over. Across releases its steps may change.
            Its arrays and its first replications are then compared instead, to round-off.
        data: The arrays that the user gave a study, which must be the same to the bit.
        is_sensitive: Whether round-off can move the results far. Across releases, the settings and
            the data must then identify the experiment, since no rerun can.
    """

    def __init__(
        self,
        settings: dict[str, Any],
        program: Program,
        data: Sequence[Any] = (),
        is_sensitive: bool = False,
    ) -> None:
        self._is_sensitive = is_sensitive
        self._is_outlined = program.steps.token is True  # A callback's code cannot be compared.
        self._added = _added_outputs(program.steps.shapes)
        # A quicker release may take other steps. In earlier ones, round-off chose the periods
        # behind one p-value, some statuses were OK, and no asset was absent.
        self._uncompared = _places_of("iterations", program.steps.shapes)
        self._uncompared |= _places_of("equal_betas_p_value", program.steps.shapes, "f")
        self._uncompared |= _places_of("periods_absent", program.steps.shapes)
        self._statuses = _places_of("status", program.steps.shapes)
        outputs = [[leaf.shape, leaf.dtype.name] for leaf in jax.tree.leaves(program.steps.shapes)]
        self._header: dict[str, Any] = {
            "settings": json.loads(json.dumps(settings | {"outputs": outputs})),
            "build": f"{_build()} {plan.platform()} {plan.path().value} {plan.memory_budget():g}",
            "program": program.identity(),
            "data": digest(*data),
            "arrays": _sketches(program),
        }

    def _add_newer_outputs(
        self, header: dict[str, Any], arrays: dict[str, Any], tally: Tally
    ) -> None:
        """Add the outputs that the checkpoint's release lacked. NaN stands for an unknown one."""
        wanted = self._header["settings"]["outputs"]
        for release in sorted({x["since"] for x in self._added.values()}):
            newer = {i: x["earlier"] for i, x in self._added.items() if x["since"] >= release}
            older = [i for i in range(len(wanted)) if i not in newer]
            if header["settings"].get("outputs") == [wanted[i] for i in older]:
                break
        else:
            return
        header["settings"]["outputs"] = wanted
        for part in ("first", "tally"):
            stored = [arrays[f"{part}_{i}"] for i in range(len(older))]
            arrays |= {f"{part}_{i}": array for i, array in zip(older, stored, strict=True)}
        done, known = header["done"], header["done"] - np.array(header["failed"])
        for i, earlier in newer.items():
            shape, dtype = wanted[i]
            arrays[f"first_{i}"] = np.full(
                (len(arrays[f"first_{older[0]}"]), *shape), earlier, dtype
            )
            if tally.reduce:
                arrays[f"tally_{i}"] = np.zeros((4, *shape))
                counts = arrays[f"tally_{i}"].T[..., 1]  # Any axis over points comes last here.
                counts[...] = 0 if np.isnan(earlier) else known
            else:
                arrays[f"tally_{i}"] = np.full((done, *shape), earlier, dtype)

    def restore(
        self, header: dict[str, Any], arrays: dict[str, Any], tally: Tally, rerun: Rerun
    ) -> None:
        """Fill a tally from what was stored, if that is of this program."""
        self._add_newer_outputs(header, arrays, tally)
        _require_same_settings(header["settings"], self._header["settings"])
        if header["done"] > (wanted := self._header["settings"]["replications"]):
            raise _MismatchError(
                f"holds {header['done']:,} replications, which is more than {wanted:,}"
            )
        first = [arrays[f"first_{i}"] for i in range(len(tally.arrays))]
        if header.get("data", self._header["data"]) != self._header["data"]:  # Format 1 has none.
            raise _MismatchError("is of other data")
        if header["build"] == self._header["build"]:
            same, needs_rerun = header["program"] == self._header["program"], not self._is_outlined
        elif self._is_sensitive and "data" in header:
            same, needs_rerun = True, False
        else:
            same, needs_rerun = _same_arrays(header.get("arrays", []), self._header["arrays"]), True
        if same and needs_rerun:
            same = all(
                same_numbers(stored, fresh)
                or (i in self._added and np.isnan(stored).all())
                or (i in self._statuses and same_numbers(stored, fresh * ~np.isin(fresh, _ONCE_OK)))
                for i, (stored, fresh) in enumerate(zip(first, rerun(len(first[0])), strict=True))
                if i not in self._uncompared
            )
        if not same:
            raise _MismatchError("is of another experiment, or of other data or parameters")
        for i, held in enumerate(tally.arrays):
            held[: len(arrays[f"tally_{i}"])] = arrays[f"tally_{i}"]
        tally.done, tally.first = header["done"], first
        tally.failed += header["failed"]
        tally.statuses.update(header.get("statuses", {}))

    def contents(self, tally: Tally) -> tuple[dict[str, Any], dict[str, Any]]:
        """The header and the arrays to store."""
        header = self._header | {"done": tally.done, "failed": np.asarray(tally.failed).tolist()}
        header["statuses"] = tally.statuses
        arrays = {}
        for i, (held, first) in enumerate(zip(tally.arrays, tally.first, strict=True)):
            arrays[f"tally_{i}"] = held if tally.reduce else held[: tally.done]
            arrays[f"first_{i}"] = first
        return header, arrays


class Checkpoint:
    """The file of one run.

    Args:
        path: The file.
        records: One for each program, in the order in which they run.
        grid: The labels along each axis of the run's grid, if it has one.
    """

    def __init__(
        self, path: Path, records: Sequence[Record], grid: dict[str, list[Any]] | None = None
    ) -> None:
        self.path, self._records = path.expanduser(), records
        # As text, the order of the axes counts, and NaN equals itself.
        self._grid = None if grid is None else json.dumps(grid)

    def _read(self) -> tuple[dict[str, Any], dict[str, np.ndarray]]:
        try:
            with self.path.open("rb") as stream:
                arrays = dict(np.lib.npyio.NpzFile(stream, allow_pickle=False))
            header = json.loads(arrays["header"].item())
            newer = header["format"] > FORMAT_VERSION
        except (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile):
            raise _MismatchError("is damaged, or is not a checkpoint") from None
        if newer:
            raise _MismatchError(f"has format {header['format']}, which needs a newer jaxfactor")
        return header, arrays

    def _stored(self) -> list[tuple[dict[str, Any], dict[str, Any]]]:
        """The header and the arrays of each program that has begun."""
        header, arrays = self._read()
        if header.get("grid") != self._grid:
            found, wanted = header.get("grid", "none"), self._grid or "none"
            raise _MismatchError(f"is of a run that differs in its grid ({found}, not {wanted})")
        if self._grid is None:
            return [(header, arrays)]
        return [
            (part, {x.partition("/")[2]: arrays[x] for x in arrays if x.startswith(f"{i}/")})
            for i, part in enumerate(header["sweeps"])
        ]

    def restore(self, tallies: Sequence[Tally], reruns: Sequence[Rerun]) -> None:
        """Load the file if there is one. Each record has a tally, and a way to run it again."""
        if not self.path.exists():
            self.path.parent.mkdir(parents=True, exist_ok=True)
            return
        try:
            programs = zip(self._records, tallies, reruns, strict=True)
            for stored, (record, tally, rerun) in zip(self._stored(), programs, strict=False):
                record.restore(*stored, tally, rerun)
        except _MismatchError as reason:
            raise ValueError(
                f"The checkpoint {self.path} {reason}. It was left as it is: "
                "choose another path, or delete it to start again."
            ) from None

    def save(self, tallies: Sequence[Tally]) -> None:
        """Write the progress so far, atomically."""
        begun = [x.contents(y) for x, y in zip(self._records, tallies, strict=True) if y.done]
        if self._grid is None:
            header, arrays = {"format": _FORMAT_WITHOUT_GRID} | begun[0][0], begun[0][1]
        else:
            header = {"format": FORMAT_VERSION, "grid": self._grid, "sweeps": [x for x, _ in begun]}
            arrays = {f"{i}/{x}": part[x] for i, (_, part) in enumerate(begun) for x in part}
        with replacing(self.path) as stream:
            np.savez(stream, header=json.dumps(header), **arrays)
