"""The table of commands, and what becomes of warnings and errors."""

import contextlib
import functools
import warnings
from collections.abc import Callable, Iterator
from typing import Annotated, Any

import typer

from jaxrisk import __version__
from jaxrisk._errors import InputError, JaxriskWarning
from jaxrisk.cli._backtest import backtest
from jaxrisk.cli._cache import use_compilation_cache
from jaxrisk.cli._demo import demo
from jaxrisk.cli._options import with_option_groups
from jaxrisk.cli._output import say
from jaxrisk.cli._reproduce import reproduce
from jaxrisk.cli._stress import stress
from jaxrisk.cli._value import value
from jaxrisk.cli._var import var
from jaxrisk.cli._verify import verify

BAD_INPUT = 2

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


@contextlib.contextmanager
def _warnings_as_lines() -> Iterator[None]:
    @functools.cache
    def show(message: str) -> None:
        say(f"warning: {message}")

    with warnings.catch_warnings():
        warnings.simplefilter("always", JaxriskWarning)
        warnings.showwarning = lambda message, *_: show(str(message))
        yield


def _register(command: Callable[..., None], name: str | None = None) -> None:
    flat = with_option_groups(command)

    @functools.wraps(flat)
    def run(**arguments: Any) -> None:
        try:
            with _warnings_as_lines():
                use_compilation_cache()
                flat(**arguments)
        except InputError as error:
            say(f"error: {error}")
            raise typer.Exit(BAD_INPUT) from None

    app.command(name)(run)


for _command in (demo, value, var, stress, backtest, verify, reproduce):
    _register(_command)


def main() -> None:
    app(prog_name="jaxrisk")
