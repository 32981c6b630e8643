"""Fitted densities against the data, and the exercise boundary that they lead to."""

from collections.abc import Mapping
from typing import Any

import jax
import numpy as np
import pandas as pd
from scipy import integrate, stats

from jaxrisk.calibration._fit import PER_OBSERVATION, Fit
from jaxrisk.calibration._levy_fits import process_of
from jaxrisk.report._plots import GREY, Plot, finish, new_axes

_MOST_POINTS, _MOST_LINES = 400, 6


def fit_plots(changes: np.ndarray, fits: Mapping[str, Fit]) -> list[Plot]:
    centre, reach = np.median(changes), np.ptp(changes)
    # Dense at the centre, where the densities peak, and long enough to hold their tails.
    grid = centre + 3 * reach * np.sinh(np.linspace(-6, 6, 3000)) / np.sinh(6)
    shown = np.flatnonzero((grid >= changes.min()) & (grid <= changes.max()))[::4]
    densities = {}
    for name, fit in fits.items():
        if fit.usable and fit.time_unit == PER_OBSERVATION:
            process: Any = process_of(fit)
            densities[name] = np.exp(np.asarray(jax.jit(process.log_density)(grid)))

    def with_densities(title: str, axes: Any) -> Plot:
        for name, density in densities.items():
            axes.plot(grid[shown], density[shown], label=name, linewidth=1.3)
        return finish(title, axes)

    histogram, log_density, kernel = (new_axes("log change", "density") for _ in range(3))
    heights, edges = np.histogram(changes, min(int(2 * len(changes) ** 0.5), 100), density=True)
    histogram.stairs(heights, edges, fill=True, color=GREY)
    log_density.plot(
        (edges[1:] + edges[:-1])[heights > 0] / 2,
        heights[heights > 0],
        "o",
        color="k",
        markersize=3,
    )
    log_density.set(yscale="log", ylim=(heights[heights > 0].min() / 10, heights.max() * 3))
    kernel.fill_between(
        grid[shown], stats.gaussian_kde(changes, "silverman")(grid[shown]), color=GREY, label="data"
    )

    quantiles = new_axes("model quantile", "data quantile")
    ranks = np.unique(
        np.round((1 - np.cos(np.linspace(0, np.pi, _MOST_POINTS))) / 2 * (len(changes) - 1))
    ).astype(int)
    for name, density in densities.items():
        below = integrate.cumulative_trapezoid(density, grid, initial=0)
        expected = np.interp((ranks + 0.5) / len(changes), below / below[-1], grid)
        quantiles.plot(expected, np.sort(changes)[ranks], ".", markersize=4, label=name)
    quantiles.axline((centre, centre), slope=1, color="k", linewidth=0.8)
    return [
        with_densities("Histogram", histogram),
        with_densities("Log density", log_density),
        finish("Q-Q plot", quantiles),
        with_densities("Kernel density", kernel),
    ]


def reinvestment_plots(rows: pd.DataFrame) -> list[Plot]:
    boundary, chance = new_axes("year", "critical rate, %"), new_axes("year", "called by then, %")
    for row in rows.iloc[
        np.unique(np.linspace(0, len(rows) - 1, _MOST_LINES).astype(int))
    ].itertuples():
        for axes, values in ((boundary, row.critical_rates), (chance, row.call_probabilities)):
            axes.plot(row.call_years, 100 * np.array(values), ".-", label=f"r0 {row.r0:.2%}")
    return [finish("Exercise boundary", boundary), finish("Probability of a call", chance)]
