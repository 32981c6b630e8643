"""jaxrisk var"""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

from jaxrisk.cli._options import BookPath, FileOptions, MarketOptions, OutputOptions, flag, option
from jaxrisk.cli._output import Result, Section, amount_format, emit, records

if TYPE_CHECKING:
    from jaxrisk import Book, History


@dataclasses.dataclass
class RiskOptions:
    method: Annotated[str, option("NAME", "parametric")] = "parametric"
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
        str, option("variance|delta", "What the split of a cash flow between vertices keeps.")
    ] = "variance"

    def arguments(self, files: FileOptions) -> dict[str, Any]:
        from jaxrisk.io import read_covariance

        covariance = None
        if self.covariance:
            covariance = read_covariance(
                self.covariance, encoding=files.encoding, decimal=files.decimal
            )
        return vars(self) | {"covariance": covariance}


def var(
    book: BookPath,
    market: MarketOptions,
    risk: RiskOptions,
    files: FileOptions,
    output: OutputOptions,
    cash_flows: Annotated[
        bool, flag("--cash-flows", "Also show how each date's cash flow was mapped.")
    ] = False,
) -> None:
    """Value at risk and expected shortfall, with contributions."""
    trades, history = files.read_book(book), market.read_history(files)
    emit(output, var_result(trades, history, market, risk.arguments(files), cash_flows))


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
    summary = {
        name: value for name, value in vars(result).items() if not isinstance(value, pd.DataFrame)
    }
    parts = {
        "trades": result.trades.reset_index(),
        "vertices": result.vertices.reset_index(),
        "mapping": result.mapping,
    }
    style = amount_format(abs(result.var))
    sections: list[Section | str] = [
        f"VaR {result.var:{style}}   ES {result.es:{style}}   value {result.pv:{style}}",
        Section("By trade", parts["trades"], result.trades.sum().to_dict(), rank_by="var"),
        Section(
            "By vertex" + (", before time decay" if result.time_decay else ""),
            parts["vertices"],
            result.vertices[["var", "es"]].sum().to_dict(),
            {"vol": ".4%"},
            rank_by="var",
        ),
    ]
    if cash_flows:
        shares = {"alpha": ".5f", "far_share": ".5f"}
        sections.append(Section("Mapping", result.mapping, None, shares, rank_by="cash_flow"))
    return Result(
        f"{market.describe(trades, result.date)}; {result.assumptions}",
        sections,
        lambda: summary | {name: records(table) for name, table in parts.items()},
        parts | {"summary": pd.DataFrame([summary])},
    )
