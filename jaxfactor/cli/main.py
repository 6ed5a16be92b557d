"""The entry point: commands, and errors as one message."""

import sys
import warnings
from collections.abc import Sequence
from typing import Any

from cyclopts import App, CycloptsError, Parameter

from jaxfactor import __version__
from jaxfactor.cli.check import check
from jaxfactor.cli.console import emit, printing_last, showing_activity
from jaxfactor.cli.count import count
from jaxfactor.cli.demo import demo
from jaxfactor.cli.fit import fit
from jaxfactor.cli.inference import model_test
from jaxfactor.cli.process import reclaim_memory_less_often
from jaxfactor.cli.report import report
from jaxfactor.cli.risk import risk
from jaxfactor.cli.study import study
from jaxfactor.cli.windows import backtest, rolling

app = App(
    name="jaxfactor",
    help="Factor models for asset returns.",
    version=__version__,
    default_parameter=Parameter(negative=()),
    result_action="return_value",
)
for command in (fit, report, count, rolling, backtest, risk, demo, check):
    app.command(command)
app.command(model_test, name="test")
app.command(study)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    emit(f"warning: {message}\n", sys.stderr)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run a command, and give its exit code: 1 for bad input, 2 for bad usage."""
    if arguments is None:  # The process is ours only if the command line started it.
        reclaim_memory_less_often()
    usual, warnings.showwarning = warnings.showwarning, _show_warning
    try:
        with printing_last(), showing_activity():
            app(arguments, exit_on_error=False, print_error=False)
    except CycloptsError as error:
        emit(f"error: {error}\n", sys.stderr)
        return 2
    except (ValueError, ImportError, MemoryError) as error:
        emit(f"error: {str(error) or 'Out of memory.'}\n", sys.stderr)
        return 1
    except BrokenPipeError:  # Only help is printed directly.
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        emit(f"error: {place}{error.strerror or error}\n", sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
    finally:
        warnings.showwarning = usual
    return 0
