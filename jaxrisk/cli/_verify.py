"""jaxrisk verify"""

from typing import Annotated

import typer

from jaxrisk._errors import require
from jaxrisk.cli._options import BookOptions, FileOptions, MarketOptions, OutputOptions
from jaxrisk.cli._output import Result, emit, records, say
from jaxrisk.cli._tables import Section


def verify(
    market: MarketOptions,
    reading: BookOptions,
    files: FileOptions,
    output: OutputOptions,
    book: Annotated[
        str | None, typer.Argument(metavar="[BOOK]", help="Default: a grid with extreme cases.")
    ] = None,
) -> None:
    """Check values and Greeks against bounds, parity, formulas and second methods."""
    from jaxrisk import validation

    if book is None:
        require(market == MarketOptions(), "Market data was given without a BOOK to verify on it.")
        say("Checking the built-in cases. The first run compiles for about a minute.")
        checks, cases = validation.verify(), "Built-in cases, extremes included"
    else:
        trades, today = (
            reading.read(book, files),
            market.read_history(files).market(market.date),
        )
        checks, cases = validation.verify(trades, today), market.describe(trades, today.date)
    failures = int((~checks["passed"]).sum())
    shown = checks.assign(passed=checks["passed"].map({True: "ok", False: "FAILED"}))
    verdict = f"{failures} of {len(checks)} checks FAILED." if failures else "All checks passed."
    result = Result(
        f"{cases}; errors are relative, and the largest is shown",
        [
            Section("", shown, formats={"error": ".1e", "tolerance": ".0e"}),
            "An error in a value is a share of the trade's notional, or of its spot or strike. "
            "Where points are fewer than trades, they are a sample drawn with --seed.",
            verdict,
        ],
        lambda: {"passed": not failures, "checks": records(checks)},
        {"checks": checks},
        answer=verdict,
    )
    emit(output, result)
    raise typer.Exit(1 if failures else 0)
