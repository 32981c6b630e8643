"""jaxrisk default-probability"""

from typing import Annotated, Any

from jaxrisk._errors import require
from jaxrisk.cli._options import FileOptions, MarketOptions, OutputOptions, option
from jaxrisk.cli._output import Result, emit, records
from jaxrisk.cli._tables import Section

_PERCENTAGES = (
    "default_probability",
    "first_passage_probability",
    "approximation",
    "hazard",
    "spread",
    "asset_vol",
)


def default_probability(
    market: MarketOptions,
    files: FileOptions,
    output: OutputOptions,
    firms: Annotated[
        str | None, option("FILE", "name, equity, equity_vol and debt. Needs --rate.")
    ] = None,
    ratings: Annotated[
        str | None, option("FILE", "Cumulative default rates by rating and tenor.")
    ] = None,
) -> None:
    """Default probabilities from --firms, --ratings or --spreads."""
    from jaxrisk import io, risk
    from jaxrisk.io.layouts._book_columns import read_rate

    require(
        sum(map(bool, (firms, ratings, market.spreads))) == 1,
        "Give one of --firms, --ratings and --spreads.",
    )
    if firms:
        require(market.rate, "--firms needs the riskless rate. Pass it like --rate 4%.")
        rate = read_rate("--rate", (market.rate or [])[-1])
        table = risk.firm_default_probabilities(io.read_firms(firms, **files.undated()), rate=rate)
        assumptions = (
            f"Merton's model at a rate of {rate:.2%}; risk-neutral where a firm has no drift; "
            "first passage is Black and Cox's"
        )
    elif ratings:
        rates = io.read_ratings(ratings, rate_unit=market.rate_unit, **files.undated())
        table = risk.rating_default_probabilities(rates)
        assumptions = "Hazards are constant between the table's tenors"
    else:
        today = market.read_history(files).market(market.date)
        table = risk.spread_default_probabilities(today)
        assumptions = (
            f"Risk-neutral, by the ISDA standard model on {today.date}; the approximation takes "
            "the hazard as s/(1 - R)"
        )
    section = Section(
        "", table, formats=dict.fromkeys(_PERCENTAGES, ".4%"), rank_by="default_probability"
    )

    def plots() -> list[Any]:
        from jaxrisk.report._risk_plots import default_plots

        return default_plots(table)

    emit(
        output,
        Result(assumptions, [section], lambda: {"rows": records(table)}, {"rows": table}, plots),
    )
