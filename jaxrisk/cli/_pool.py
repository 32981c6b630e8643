"""jaxrisk pool"""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from jaxrisk._errors import require, require_choice
from jaxrisk.cli._options import FileOptions, MarketOptions, OutputOptions, option
from jaxrisk.cli._output import Result, emit, records
from jaxrisk.cli._tables import Section, amounts

if TYPE_CHECKING:
    from jaxrisk.models.credit._copulas import Copula


def _copula(
    name: str, correlation: float | None, theta: float | None, dof: float | None
) -> "Copula":
    from jaxrisk.models.credit._copulas import COPULAS

    require_choice("--copula", name, COPULAS)
    needs = {
        "gaussian": {"correlation": correlation},
        "student-t": {"correlation": correlation, "dof": dof},
    }
    params: dict[str, Any] = needs.get(name, {"theta": theta})
    require(None not in params.values(), f"--copula {name} needs --{' and --'.join(params)}.")
    given = {"correlation": correlation, "theta": theta, "dof": dof}
    idle = [key for key, value in given.items() if value is not None and key not in params]
    require(not idle, f"--copula {name} has no use for --{' or --'.join(idle)}.")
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

    from jaxrisk import calibration, io, risk

    require(copula or theta is None, "--theta needs --copula clayton, gumbel or frank.")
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
            built, io.read_tranche_quotes(tranches, **files.undated())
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
        from jaxrisk.report._risk_plots import correlation_plots, credit_loss_plots

        return credit_loss_plots(loss) + (correlation_plots(tables["tranches"]) if tranches else [])

    law = (
        f"{chosen}, {paths:,} paths, seed {seed}"
        if chosen
        else f"one-factor {f'double-t({dof:g})' if dof else 'Gaussian'} model, "
        + ("the pool's loadings" if correlation is None else f"correlation {correlation:g}")
    )
    assumptions = (
        f"{len(built.notionals)} names on {today.date}; {100 * confidence:g}% over {horizon:g} "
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
            amounts({"Credit VaR": loss.var, "ES": loss.es, "expected loss": loss.expected_loss}),
        ),
    )
    raise typer.Exit(1 if tranches and (tables["tranches"]["problem"] != "").any() else 0)
