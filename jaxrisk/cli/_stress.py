"""jaxrisk stress"""

from typing import Annotated, Any

import typer

from jaxrisk.cli._options import (
    BookOptions,
    BookPath,
    FileOptions,
    MarketOptions,
    OutputOptions,
)
from jaxrisk.cli._output import Result, emit
from jaxrisk.cli._tables import Section, amounts


def stress(
    book: BookPath,
    scenarios: Annotated[
        str,
        typer.Argument(metavar="SCENARIOS", help="A row per scenario, a column per risk factor."),
    ],
    market: MarketOptions,
    reading: BookOptions,
    files: FileOptions,
    output: OutputOptions,
) -> None:
    """Profit and loss in named scenarios, by exact revaluation."""
    import pandas as pd

    from jaxrisk import io, risk

    trades = reading.read(book, files)
    today = market.read_history(files).market(market.date)
    moves = io.read_scenarios(scenarios, **files.undated())
    profits = risk.stress(trades, today, moves)
    summary = pd.DataFrame(
        {"profit": profits.sum(), "worst_trade": profits.idxmin(), "its_profit": profits.min()}
    ).reset_index(names="scenario")

    def as_json() -> dict[str, Any]:
        rows = [
            {"name": name, "profit": own.sum(), "trades": own.to_dict()}
            for name, own in profits.items()
        ]
        return {"date": today.date, "scenarios": rows}

    assumptions = "; ".join(
        [market.describe(trades, today.date), "time held still", profits.attrs["assumptions"]]
    )
    tables = {"trades": profits.reset_index(allow_duplicates=True), "scenarios": summary}
    worst = summary.loc[summary["profit"].idxmin()]
    answer = f"Worst scenario: {worst['scenario']}, {amounts({'profit': worst['profit']})}"

    def plots() -> list[Any]:
        from jaxrisk.report._risk_plots import bars

        return bars("Profit by scenario", profits.sum(), "profit")

    sections = [Section("", summary, rank_by="profit")]
    emit(output, Result(assumptions.rstrip("; "), sections, as_json, tables, plots, answer))
