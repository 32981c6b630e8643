"""Smiles and the term structure of implied vol."""

import numpy as np
from matplotlib.ticker import PercentFormatter

from jaxrisk.calibration import ChainVols, EmbeddedVol, OptionCalibration
from jaxrisk.report._plots import COLOURS, Plot, finish, new_axes


def chain_plots(result: ChainVols) -> list[Plot]:
    expiries, used = result.expiries, result.quotes[result.quotes["weight"] != 0]
    if not len(expiries):
        return []
    smiles, terms = new_axes("Strike over forward", "Black vol"), new_axes("Days to expiry", "Vol")
    shown = np.unique(np.linspace(0, len(expiries) - 1, len(COLOURS)).round().astype(int))
    for row in expiries.iloc[shown].itertuples():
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


def embedded_plots(result: EmbeddedVol) -> list[Plot]:
    axes = new_axes("Strike", "Black vol")
    axes.plot(result.smile["strike"], result.smile["vol"], label="Spline")
    axes.plot(result.options["strike"], result.options["vol"], "o", label="Embedded options")
    axes.yaxis.set_major_formatter(PercentFormatter(1))
    return [finish("Smile", axes)]


def option_fit_plots(result: OptionCalibration) -> list[Plot]:
    """A few expiries' quoted vols, with each model's."""
    lives, plots = np.unique(result.quotes["years"]), []
    for years in lives[np.unique(np.linspace(0, len(lives) - 1, len(COLOURS)).round().astype(int))]:
        own, axes = result.quotes[result.quotes["years"] == years], new_axes("Strike", "Black vol")
        axes.plot(own["strike"], own["vol"], "o", color="k", markersize=2.5, label="quotes")
        for name in (name for name in result.models if name in own):
            axes.plot(own["strike"], own[name], linewidth=1.3, label=name)
        axes.yaxis.set_major_formatter(PercentFormatter(1))
        plots.append(finish(f"Expiry {own['expiry'].iloc[0]}", axes))
    return plots
