"""Smiles and the term structure of implied vol."""

import numpy as np
from matplotlib.ticker import PercentFormatter

from jaxrisk.calibration import ChainVols, EmbeddedVol
from jaxrisk.report._plots import COLOURS, Plot, finish, new_axes


def chain_plots(result: ChainVols) -> list[Plot]:
    expiries, used = result.expiries, result.quotes[result.quotes["weight"] != 0]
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
