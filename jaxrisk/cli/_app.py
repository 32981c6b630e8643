"""The table of commands, and what becomes of warnings and errors."""

import functools
import gc
import os
import signal
import textwrap
import traceback
from collections.abc import Callable
from typing import Annotated, Any

import typer

from jaxrisk import __version__
from jaxrisk._errors import ConvergenceError, HostLostError, InputError
from jaxrisk.cli._arguments import ARGUMENTS, with_flags
from jaxrisk.cli._backtest import backtest
from jaxrisk.cli._calibrate import calibrate
from jaxrisk.cli._calibrate_caps import calibrate_caps
from jaxrisk.cli._calibrate_options import calibrate_options
from jaxrisk.cli._cashflows import cashflows
from jaxrisk.cli._compute import ComputeOptions
from jaxrisk.cli._default_probability import default_probability
from jaxrisk.cli._demo import demo
from jaxrisk.cli._embedded_vol import embedded_vol
from jaxrisk.cli._explain import explain
from jaxrisk.cli._exposure import exposure
from jaxrisk.cli._hedge import hedge
from jaxrisk.cli._implied_vol import implied_vol
from jaxrisk.cli._info import info
from jaxrisk.cli._inspect import inspect
from jaxrisk.cli._options import with_option_groups
from jaxrisk.cli._output import say
from jaxrisk.cli._pool import pool
from jaxrisk.cli._reinvest import reinvest
from jaxrisk.cli._reproduce import reproduce
from jaxrisk.cli._run import Run, start_run
from jaxrisk.cli._run_jobs import run
from jaxrisk.cli._solve import solve
from jaxrisk.cli._stress import stress
from jaxrisk.cli._value import value
from jaxrisk.cli._var import var
from jaxrisk.cli._verify import verify

FAILED, BAD_INPUT, UNEXPECTED = 1, 2, 3
_SIGNALLED = 128
"""Plus the signal's number, as shells count."""

app = typer.Typer(
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)


def _show_version(wanted: bool) -> None:
    if wanted:
        print(f"jaxrisk {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_show_version, help="Show the version.")
    ] = False,
) -> None:
    """Values, Greeks and value at risk from a book of trades and market data. Try: jaxrisk demo"""


def _flags_of(name: str) -> dict[str, str]:
    commands: Any = typer.main.get_command(app)
    return {p.name: p.opts[0] * p.opts[0].startswith("-") for p in commands.commands[name].params}


def _failure(error: BaseException) -> tuple[int, str]:
    """The exit code, and what to say."""
    # A signal may leave something half made, like a progress bar, whose clean-up then fails.
    if isinstance(error.__context__, KeyboardInterrupt):
        error = error.__context__
    if isinstance(error, KeyboardInterrupt):
        return _SIGNALLED + (error.args or [signal.SIGINT])[0], "Interrupted."
    if isinstance(error, InputError | ConvergenceError | HostLostError | MemoryError):
        code = BAD_INPUT if isinstance(error, InputError) else FAILED
        return code, f"error: {with_flags(str(error) or 'There is not enough memory.')}"
    if os.environ.get("JAXRISK_TRACEBACK"):
        traceback.print_exception(error)
    cause = textwrap.shorten(f"{type(error).__name__}: {error}", 300)
    return UNEXPECTED, f"unexpected error: {cause} (set JAXRISK_TRACEBACK=1 to see where)"


def _register(command: Callable[..., None]) -> None:
    flat = with_option_groups(command, None if command is inspect else ComputeOptions)
    name = command.__name__.replace("_", "-")
    ARGUMENTS.update(flat.__annotations__)

    @functools.wraps(flat)
    def guarded(**arguments: Any) -> None:
        current = Run(name, dict(arguments), functools.partial(_flags_of, name))
        try:
            with current.warnings.gathered(), start_run(current).cleanup:
                try:
                    flat(**arguments)
                finally:
                    say(*current.warnings.new_lines(1), *current.warnings.new_lines(2))
        except (typer.Exit, BrokenPipeError):
            raise
        except (Exception, KeyboardInterrupt) as error:
            code, message = _failure(error)
            say(message)
            if isinstance(error, HostLostError):
                os._exit(code)  # An orderly exit would wait for the process that is gone.
            raise typer.Exit(code) from None

    app.command(name)(guarded)


for _command in (
    demo,
    run,
    inspect,
    value,
    var,
    stress,
    hedge,
    solve,
    explain,
    cashflows,
    exposure,
    backtest,
    calibrate,
    calibrate_caps,
    calibrate_options,
    reinvest,
    default_probability,
    pool,
    implied_vol,
    embedded_vol,
    verify,
    reproduce,
    info,
):
    _register(_command)


def _interrupt(number: int, _: object) -> None:
    raise KeyboardInterrupt(number)


def main() -> None:
    # Importing and tracing make millions of objects and little garbage.
    gc.set_threshold(200_000, 20, 20)
    # JAX would record, compile in and store the source lines behind every step of every kernel.
    os.environ.setdefault("JAX_TRACEBACK_IN_LOCATIONS_LIMIT", "0")
    # After each matrix product, OpenBLAS's threads would spin on the cores that kernels need.
    os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "4")
    # A scheduler's stop, like Ctrl-C, saves a checkpoint and leaves no file half written.
    signal.signal(signal.SIGTERM, _interrupt)
    try:
        app(prog_name="jaxrisk")
    except SystemExit as stop:
        if isinstance(stop.code, int) and stop.code > _SIGNALLED:
            os._exit(stop.code)  # An orderly exit would wait for kernels that are running.
        raise
    finally:
        gc.freeze()  # Or the exit spends half a second on them.
