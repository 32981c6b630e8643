"""jaxrisk var"""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

from jaxrisk._errors import require
from jaxrisk.cli._options import (
    BookOptions,
    BookPath,
    FileOptions,
    MarketOptions,
    OutputOptions,
    flag,
    option,
)
from jaxrisk.cli._output import Result, emit, records
from jaxrisk.cli._tables import Section, amount_format

if TYPE_CHECKING:
    from jaxrisk import Book, History


@dataclasses.dataclass
class RiskOptions:
    method: Annotated[
        str,
        option(
            "NAME",
            "parametric, historical, monte-carlo, grid, delta-gamma or delta-gamma-historical.",
        ),
    ] = "parametric"
    confidence: Annotated[float, option("LEVEL", "Between 0.5 and 1.")] = 0.99
    horizon: Annotated[int, option("DAYS", "In trading days.")] = 1
    window: Annotated[int | None, option("N", "Daily changes to use. Default: 250.")] = None
    ewma: Annotated[
        float | None, option("LAMBDA", "Weight the covariance exponentially, as with 0.94.")
    ] = None
    covariance: Annotated[
        str | None, option("FILE", "Covariance of daily price returns, in place of the history's.")
    ] = None
    repair_covariance: Annotated[
        bool, flag("--repair-covariance", "Mend a matrix that has negative eigenvalues.")
    ] = False
    decay: Annotated[bool, flag("--decay", "Let time pass over the horizon.")] = False
    mapping: Annotated[
        str | None,
        option(
            "variance|delta",
            "What the split of a cash flow keeps. Default: delta; variance with --covariance.",
        ),
    ] = None

    scenarios: Annotated[int, option("N", "Simulated scenarios.")] = 10_000
    distribution: Annotated[str, option("normal|student-t", "Of simulated moves.")] = "normal"
    dof: Annotated[float, option("N", "Degrees of freedom of student-t.")] = 5.0
    precision: Annotated[str, option("float64|float32", "Of exact revaluation in scenarios.")] = (
        "float64"
    )

    def arguments(self, files: FileOptions, reading: BookOptions) -> dict[str, Any]:
        from jaxrisk.io import read_covariance

        covariance = None
        if self.covariance:
            covariance = read_covariance(self.covariance, **files.undated())
        return vars(self) | {
            "covariance": covariance,
            "seed": reading.seed,
            "sampling": reading.sampling,
        }


def var(
    book: BookPath,
    market: MarketOptions,
    risk: RiskOptions,
    reading: BookOptions,
    files: FileOptions,
    output: OutputOptions,
    cash_flows: Annotated[
        bool, flag("--cash-flows", "Also show how each date's cash flow was mapped.")
    ] = False,
) -> None:
    """Value at risk and expected shortfall, with contributions."""
    trades, history = reading.read(book, files), market.read_history(files)
    emit(output, var_result(trades, history, market, risk.arguments(files, reading), cash_flows))


def var_result(
    trades: "Book",
    history: "History",
    market: MarketOptions,
    arguments: dict[str, Any],
    cash_flows: bool = False,
) -> Result:
    import pandas as pd

    from jaxrisk.risk import value_at_risk

    result = value_at_risk(trades, history, date=market.date, **arguments)
    given = {
        name: value
        for name, value in vars(result).items()
        if value is not None and name != "losses"
    }
    parts = {
        name: table.reset_index(drop=table.index.name is None)
        for name, table in given.items()
        if isinstance(table, pd.DataFrame)
    }
    summary = {name: value for name, value in given.items() if name not in parts}
    style = amount_format(abs(result.var))

    def figure(name: str) -> str:
        error = f" ± {summary[f'{name}_se']:{style}}" if f"{name}_se" in summary else ""
        return f"{summary[name]:{style}}{error}"

    level = f"{result.horizon}-day {100 * result.confidence:g}%"
    headline = f"{level} VaR {figure('var')}   ES {figure('es')}   value {figure('pv')}"
    if result.var_se is not None:
        headline += "   (± one standard error)"
    if result.grid_error is not None:
        headline += (
            f"\nThe grid's largest measured error is {result.grid_error:.2g}. The worst scenarios, "
            f"and {result.exact_trades:,} of the trades in all scenarios, were revalued exactly."
        )
    if result.precision_error is not None:
        headline += (
            f"\nfloat32 moves the losses near the VaR by up to {result.precision_error:.2g}."
        )
    sections: list[Section | str] = [
        headline,
        Section("By trade", parts["trades"], result.trades.sum().to_dict(), rank_by="var"),
    ]
    if result.vertices is not None:
        title = "By vertex" + (", before time decay" if result.time_decay else "")
        total = result.vertices[["var", "es"]].sum().to_dict()
        sections.append(Section(title, parts["vertices"], total, {"vol": ".4%"}, rank_by="var"))
    if cash_flows:
        require(
            result.mapping is not None, "--cash-flows shows the parametric method's mapping only."
        )
        shares = {"alpha": ".5f", "far_share": ".5f"}
        sections.append(Section("Mapping", result.mapping, None, shares, rank_by="cash_flow"))

    def plots() -> list[Any]:
        from jaxrisk.report._risk_plots import var_plots

        return var_plots(result)

    return Result(
        f"{market.describe(trades, result.date)}; {result.assumptions}",
        sections,
        lambda: summary | {name: records(table) for name, table in parts.items()},
        parts | {"summary": pd.DataFrame([summary])},
        plots,
    )
