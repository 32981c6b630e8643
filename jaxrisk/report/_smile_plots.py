"""Smiles and the term structure of implied vol."""

import itertools
from collections.abc import Mapping
from typing import TYPE_CHECKING

import numpy as np
from matplotlib.ticker import PercentFormatter

from jaxrisk.dates._days import to_date
from jaxrisk.market._market import Market
from jaxrisk.market._records import records_of
from jaxrisk.models.equity._svi import Slice
from jaxrisk.models.rates._curve import tenor_years
from jaxrisk.report._plots import COLOURS, Plot, finish, new_axes
from jaxrisk.runtime._kernels import large_kernel
from jaxrisk.runtime._tiles import bucket

if TYPE_CHECKING:
    from jaxrisk.calibration import CapFit, ChainVols, EmbeddedVol, OptionCalibration

_MOST_SURFACES = 4
_total_variance = large_kernel(Slice.total_variance)


def _some_of(count: int) -> np.ndarray:
    """A place for each colour, spread evenly."""
    return np.unique(np.linspace(0, count - 1, len(COLOURS)).round().astype(int))


def chain_plots(result: "ChainVols") -> list[Plot]:
    expiries, used = result.expiries, result.quotes[result.quotes["weight"] != 0]
    if not len(expiries):
        return []
    smiles, terms = new_axes("Strike over forward", "Black vol"), new_axes("Days to expiry", "Vol")
    for row in expiries.iloc[_some_of(len(expiries))].itertuples():
        own = used[(used["years"] == row.years) & (used["series"] == row.series)].sort_values(
            "strike"
        )
        label = f"{row.expiry} {row.series}".replace("$", r"\$")
        smiles.plot(
            own["strike"] / row.forward, own["vol"], ".-", markersize=3, linewidth=1, label=label
        )
    terms.plot(365 * expiries["years"], expiries["vol"], "o-", label="Model-free vol")
    if result.index is not None:
        terms.plot(30, result.index / 100, "D", label=f"30-day index, {result.index:.2f}")
    for axes in (smiles, terms):
        axes.yaxis.set_major_formatter(PercentFormatter(1))
    return [finish("Smiles", smiles), finish("Term structure", terms)]


def embedded_plots(result: "EmbeddedVol") -> list[Plot]:
    axes = new_axes("Strike", "Black vol")
    axes.plot(result.smile["strike"], result.smile["vol"], label="Spline")
    axes.plot(result.options["strike"], result.options["vol"], "o", label="Embedded options")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return [finish("Smile", axes)]


def option_fit_plots(result: "OptionCalibration") -> list[Plot]:
    """A few expiries' quoted vols, with each model's."""
    lives, plots = np.unique(result.quotes["years"]), []
    for years in lives[_some_of(len(lives))]:
        own, axes = result.quotes[result.quotes["years"] == years], new_axes("Strike", "Black vol")
        axes.plot(own["strike"], own["vol"], "o", color="k", markersize=2.5, label="quotes")
        for name in (name for name in result.models if name in own):
            axes.plot(own["strike"], own[name], linewidth=1.3, label=name)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        plots.append(finish(f"Expiry {own['expiry'].iloc[0]}", axes))
    return plots


def surface_plots(market: Market) -> list[Plot]:
    """The first few shares' quoted vols, with the smiles that were fitted to them."""
    plots = []
    for share, surface in itertools.islice(records_of(market).surfaces.items(), _MOST_SURFACES):
        axes, smiles = new_axes("Strike", "Black vol"), surface.smiles
        for place in _some_of(len(smiles)):
            own, vols = smiles[place], [*smiles[place].vols.values()]
            logs = np.asarray(own.quotes.z * own.quotes.deviation)[: len(vols)]
            grid = np.linspace(logs.min(), logs.max(), 100)
            fitted = np.sqrt(
                _total_variance(own.quotes.padded(bucket(len(vols), 32)), own.params, grid)
            )
            (line,) = axes.plot(
                own.forward * np.exp(grid),
                fitted / own.quotes.root_years,
                label=str(to_date(int(own.day))),
            )
            axes.plot(own.forward * np.exp(logs), vols, "o", color=line.get_color(), markersize=2.5)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        plots.append(finish(f"Smiles of {share}", axes))
    return plots


def cap_fit_plots(fits: Mapping[str, "CapFit"]) -> list[Plot]:
    """For a few strikes, the quoted flat vols and each model's; then the stripped caplet vols."""
    quotes, plots = next(iter(fits.values())).quotes, []
    years = np.array([tenor_years([tenor])[0] for tenor in quotes["tenor"]])
    # At the money each tenor has a strike of its own.
    is_lone = quotes.groupby("strike")["vol"].transform("size") == 1
    titles = (
        quotes["strike"].map("Caps at {:.2%}".format).mask(is_lone, "Caps, each at its own strike")
    )
    by_strike = [*quotes.groupby([titles, "vol_type", "shift"], sort=False).indices.items()]
    for (title, vol_type, _), at in (by_strike[place] for place in _some_of(len(by_strike))):
        axes, at = new_axes("Years", f"Flat {vol_type} vol"), at[np.argsort(years[at])]
        axes.plot(years[at], quotes["vol"].iloc[at], "o", color="k", markersize=4, label="quotes")
        for name, fit in fits.items():
            axes.plot(years[at], fit.quotes["fitted_vol"].iloc[at], ".-", linewidth=1.3, label=name)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        plots.append(finish(title, axes))
    for caplets in (fit.caplets for fit in fits.values() if fit.caplets is not None):
        for vol_type, own in caplets.groupby("vol_type"):
            axes, strips = (
                new_axes("Fixing", "Caplet vol"),
                [*own.groupby(["strike", "shift"], dropna=False)],
            )
            for (strike, _), strip in (strips[place] for place in _some_of(len(strips))):
                axes.step(
                    strip["fixing"],
                    strip["vol"],
                    where="post",
                    label="ATM" if np.isnan(strike) else f"{strike:.2%}",
                )
            axes.yaxis.set_major_formatter(PercentFormatter(1))
            axes.tick_params(axis="x", labelrotation=30, labelsize=8)
            plots.append(finish(f"Stripped {vol_type} vols", axes))
    return plots
