"""The options that every study takes."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any, Literal

from cyclopts import Parameter

from jaxfactor.cli.output import prepare, save


def can_draw() -> bool:
    """Whether matplotlib is installed. If not, says that the figures are skipped."""
    if find_spec("matplotlib") is None:
        from jaxfactor.tables.messages import warn

        warn("The figures are skipped, since they need matplotlib: pip install matplotlib")
        return False
    return True


@Parameter(name="*", group="Study")
@dataclass(frozen=True, kw_only=True)
class Study:
    """The size of a study, and where its results go.

    Args:
        out: The folder for tables and figures (results/NAME by default).
        full: Run at the paper's size.
        replications: Replications for each design.
        seed: The random seed.
        checkpoint: A folder to save progress in. The same command resumes from it.
        distributed: Join the other processes of a SLURM or Open MPI job.
        precision: float32 may double a data-centre GPU's speed, and changes no draw.
    """

    out: Path | None = None
    full: bool = False
    replications: int | None = None
    seed: int = 0
    checkpoint: Path | None = None
    distributed: bool = False
    precision: Literal["float64", "float32"] = "float64"

    def start(self, name: str, quick: int, full: int) -> dict[str, Any]:
        """Get ready to run, and give the arguments that every study function takes."""
        import jax

        if self.distributed:
            jax.distributed.initialize()
        prepare(self.out or Path("results", name))
        count = (full if self.full else quick) if self.replications is None else self.replications
        return {
            "seed": self.seed,
            "replications": count,
            "checkpoint": self.checkpoint,
            "precision": self.precision,
        }

    def finish(
        self,
        name: str,
        settings: Mapping[str, Any],
        results: Mapping[str, Any],
        inputs: Iterable[Path] = (),
    ) -> None:
        """Write the results, from the first process alone."""
        import jax

        if jax.process_index() == 0:
            kept = {"study": name} | {key: x for key, x in settings.items() if key != "checkpoint"}
            save(self.out or Path("results", name), "study", kept, results, inputs)
