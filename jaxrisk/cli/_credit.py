"""jaxrisk default-probability and jaxrisk pool"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxrisk._errors import require, require_choice
from jaxrisk.cli._options import FileOptions, MarketOptions, OutputOptions, option
from jaxrisk.cli._output import Result, Section, emit, records

if TYPE_CHECKING:
    from jaxrisk.models._copulas import Copula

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
    from jaxrisk.io._book_columns import read_rate
    from jaxrisk.io._credit import read_firms, read_ratings
    from jaxrisk.io._table import Dialect
    from jaxrisk.risk import _default_probabilities as probabilities

    require(
        sum(map(bool, (firms, ratings, market.spreads))) == 1,
        "Give one of --firms, --ratings and --spreads.",
    )
    dialect = Dialect(**vars(files))
    if firms:
        require(market.rate, "--firms needs the riskless rate. Pass it like --rate 4%.")
        rate = read_rate("--rate", (market.rate or [])[-1])
        table = probabilities.from_firms(read_firms(firms, dialect), rate)
        assumptions = (
            f"Merton's model at a rate of {rate:.2%}; risk-neutral where a firm has no drift; "
            "first passage is Black and Cox's"
        )
    elif ratings:
        table = probabilities.from_ratings(read_ratings(ratings, dialect, market.rate_unit))
        assumptions = "Hazards are constant between the table's tenors"
    else:
        today = market.read_history(files).market(market.date)
        table = probabilities.from_spreads(today)
        assumptions = (
            f"Risk-neutral, by the ISDA standard model on {today.date}; the approximation takes "
            "the hazard as s/(1 - R)"
        )
    section = Section(
        "", table, formats=dict.fromkeys(_PERCENTAGES, ".4%"), rank_by="default_probability"
    )
    emit(output, Result(assumptions, [section], lambda: {"rows": records(table)}, {"rows": table}))


def _copula(
    name: str, correlation: float | None, theta: float | None, dof: float | None
) -> "Copula":
    from jaxrisk.models._copulas import COPULAS

    require_choice("--copula", name, COPULAS)
    needs = {
        "gaussian": {"correlation": correlation},
        "student-t": {"correlation": correlation, "dof": dof},
    }
    params: dict[str, Any] = needs.get(name, {"theta": theta})
    require(None not in params.values(), f"--copula {name} needs --{' and --'.join(params)}.")
    return COPULAS[name](**params)


def pool(
    market: MarketOptions,
    files: FileOptions,
    output: OutputOptions,
    name: Annotated[
        str | None, typer.Argument(metavar="[NAME]", help="Which pool, if --pool holds several.")
    ] = None,
    horizon: Annotated[float, option("YEARS", "For the losses, and the tranches' maturity.")] = 1.0,
    confidence: Annotated[float, option("LEVEL", "Of credit VaR and ES.")] = 0.99,
    correlation: Annotated[float | None, option("RHO", "In place of the pool's loadings.")] = None,
    dof: Annotated[
        float | None, option("N", "Makes the factor model double-t; or for --copula student-t.")
    ] = None,
    copula: Annotated[
        str | None, option("NAME", "Simulate under gaussian, student-t, clayton, gumbel or frank.")
    ] = None,
    theta: Annotated[float | None, option("X", "For clayton, gumbel and frank.")] = None,
    paths: Annotated[int, option("N", "For --copula.")] = 65_536,
    seed: Annotated[int, option("N", "For --copula.")] = 0,
    tranches: Annotated[
        str | None,
        option("FILE", "attachment, detachment, spread and upfront, to price and invert."),
    ] = None,
) -> None:
    """A pool's loss distribution with credit VaR and ES, and its tranches' spreads and correlations."""
    import pandas as pd

    from jaxrisk import calibration, risk
    from jaxrisk.io._credit import read_tranche_quotes
    from jaxrisk.io._table import Dialect

    today = market.read_history(files).market(market.date)
    chosen = _copula(copula, correlation, theta, dof) if copula else None
    model: dict[str, Any] = (
        {"correlation": 0.0}
        if chosen
        else {"correlation": correlation, "factor_dof": dof, "name_dof": dof}
    )
    built = risk.market_pool(today, horizon, pool=name, **model)
    loss = risk.credit_loss(built, confidence=confidence, copula=chosen, paths=paths, seed=seed)
    summary = {key: value for key, value in vars(loss).items() if isinstance(value, float)}
    tables = {"distribution": loss.distribution, "summary": pd.DataFrame([summary])}
    sections = [Section("", tables["summary"])]
    if tranches:
        quotes = calibration.implied_correlations(
            built, read_tranche_quotes(tranches, Dialect(**vars(files)))
        )
        points = quotes["attachment"].to_numpy(), quotes["detachment"].to_numpy()
        if chosen:
            simulated = built.simulate(chosen, paths=paths, seed=seed)
            quotes[["par_spread", "par_spread_se"]] = list(map(simulated.tranche, *points))
        else:
            quotes["par_spread"] = built.tranche(*points).par_spread
        tables["tranches"] = quotes = quotes[[*quotes.columns.drop("problem"), "problem"]]
        sections.append(Section("Tranches", quotes, formats=dict.fromkeys(quotes.columns, ".3%")))

    def plots() -> list[Any]:
        from jaxrisk.report._risk_plots import credit_loss_plots

        return credit_loss_plots(loss)

    law = (
        f"{chosen}, {paths:,} paths, seed {seed}"
        if chosen
        else f"one-factor {f'double-t({dof:g})' if dof else 'Gaussian'} model"
    )
    assumptions = (
        f"{len(built.defaults)} names on {today.date}; {100 * confidence:g}% over {horizon:g} "
        f"years; {law}; default probabilities implied by the spreads"
    )
    emit(
        output,
        Result(
            assumptions,
            sections,
            lambda: summary | {key: records(t) for key, t in tables.items() if key != "summary"},
            tables,
            plots,
        ),
    )
    raise typer.Exit(1 if tranches and (tables["tranches"]["problem"] != "").any() else 0)
