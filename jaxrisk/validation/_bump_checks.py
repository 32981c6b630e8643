"""Any book's Greeks against bumping the market and revaluing."""

import dataclasses
import functools
from collections.abc import Callable, Iterator

import numpy as np

from jaxrisk.market._bootstrap import bootstrap, par_yields
from jaxrisk.market._curve import Curve, fill_matrix
from jaxrisk.market._history import quoted_tenors
from jaxrisk.market._market import Market
from jaxrisk.market._named import Named, as_leaf
from jaxrisk.market._spreads import spread_label
from jaxrisk.products._binding import Bound
from jaxrisk.products._present_value import levels, trade_values
from jaxrisk.risk._credit import spread_risk
from jaxrisk.risk._greeks import quote_labels, trade_greeks
from jaxrisk.risk._value import BASIS_POINT
from jaxrisk.validation._check import Check, summarise

BUMP_TOLERANCE = 1e-6
# No one step suits both a caplet that fixes tomorrow and a 30-year bond, so the best one counts.
_STEPS = (1.0, 1e-1, 1e-2, 1e-3)
# The least Greek that is compared in relative terms, as a share of the trade's size.
_FLOOR = 1e-4
_MOST_SPREADS = 30


def bump_quotes(curve: Curve, quoted: np.ndarray, bump: np.ndarray) -> Curve:
    """The curve built afresh from moved quotes."""
    if curve.kind == "par":
        yields = np.where(quoted, np.asarray(par_yields(curve)) + bump, np.nan)
        return bootstrap(curve.tenors, yields, interpolation=curve.interpolation)
    moves = fill_matrix(curve.times, quoted, curve.interpolation) @ bump
    return dataclasses.replace(curve, rates=as_leaf(np.asarray(curve.rates) + moves))


def bump_error(
    slope: np.ndarray, revalue: Callable[[float], np.ndarray], step: float, floor: np.ndarray
) -> np.ndarray:
    """The relative distance to a third-order forward difference.

    Forward, because time and a vol of zero can only rise.
    """
    base, best = revalue(0.0), np.full(len(slope), np.inf)
    for h in step * np.array(_STEPS):
        one, two, three = (revalue(k * h) - base for k in (1, 2, 3))
        difference = (18 * one - 9 * two + 2 * three) / (6 * h)
        best = np.minimum(best, np.abs(difference - slope) / (np.abs(slope) + floor))
        if best.max() < BUMP_TOLERANCE / 10:
            break
    return best


def _spots(bound: Bound, market: Market) -> np.ndarray:
    """Each trade's spot, or 1 if it has none."""
    spots = np.ones(len(bound.book))
    for chunk in bound.chunks:
        if chunk.tiles.reads.spot is not None:
            place = np.asarray(chunk.tiles.reads.spot).ravel()[: len(chunk.positions)]
            spots[chunk.positions] = np.asarray(market.spots.array)[place]
    return spots


def _sizes(bound: Bound, market: Market) -> np.ndarray:
    sizes = _spots(bound, market)
    for _, trades in bound.book._parts:
        for name in trades.columns.keys() & {"notional", "quantity", "ratio"}:
            sizes[trades.positions] *= np.abs(trades[name])
    return np.where(sizes > 0, sizes, 1.0)


def _values(bound: Bound, market: Market) -> np.ndarray:
    return trade_values(bound, *levels(bound, market))


def _reading(bound: Bound, level: str) -> Bound:
    """Only the trades that a kind of bump can move. The others get zeros."""
    chunks = (chunk for chunk in bound.chunks if getattr(chunk.tiles.reads, level) is not None)
    return bound._replace(chunks=tuple(chunks))


def _check_name_deltas(bound: Bound, market: Market, floor: float) -> Check:
    """The book's risk to single quotes: all of them, or the largest if they are many."""
    risk = spread_risk(bound.book, market)[list(market.spread_tenors)].stack() / BASIS_POINT
    risk = risk[risk.abs().nlargest(_MOST_SPREADS).index]
    labels, quotes = [spread_label(*key) for key in risk.index], market.spreads

    def revalue(h: float) -> np.ndarray:
        bumped = (
            as_leaf(np.asarray(quotes.array) + h * (np.array(quotes.names) == label))
            for label in labels
        )
        return np.array(
            [
                _values(
                    _reading(bound, "credit"), market.replace(spreads=Named(quotes.names, array))
                ).sum()
                for array in bumped
            ]
        )

    errors = bump_error(risk.to_numpy(), revalue, 1e-6, np.asarray(100 * floor))
    return summarise(
        "spread risk by quote", "bump and rebuild", errors, BUMP_TOLERANCE, labels.__getitem__
    )


def check_book(bound: Bound, market: Market) -> Iterator[Check]:
    greeks, curvature = trade_greeks(bound, market, second_order=True)
    _, quoted = quote_labels(bound, market)
    floor = _FLOOR * _sizes(bound, market)

    values = functools.partial(_values, bound)
    shares, credit = _reading(bound, "spot"), _reading(bound, "credit")

    def with_quotes(bump: np.ndarray) -> Market:
        curves, start = {}, 0
        for name in bound.slots.curve_names:
            curve = market.curves[name]
            own = bump[start : (start := start + len(curve.tenors))]
            curves[name] = bump_quotes(curve, quoted_tenors(market, name), own)
        return market.replace(curves=curves)

    def with_vols(points: float) -> Market:
        units = np.where(np.array(market.vol_shifts.names) == "normal", 1e-4, 1e-2)
        shifts = as_leaf(np.asarray(market.vol_shifts.array) + points * units)
        return market.replace(vol_shifts=Named(market.vol_shifts.names, shifts))

    def check(name: str, errors: np.ndarray, against: str = "finite differences") -> Check:
        return summarise(name, against, errors, BUMP_TOLERANCE, lambda i: str(bound.book.ids[i]))

    def with_spots(change: float) -> Market:
        spots = as_leaf(np.asarray(market.spots.array) * (1 + change))
        return market.replace(spots=Named(market.spots.names, spots))

    def spot_delta(h: float) -> np.ndarray:
        return spots * trade_greeks(shares, with_spots(h), second_order=True)[0].spot

    def parallel_delta(h: float) -> np.ndarray:
        return trade_greeks(bound, with_quotes(h * quoted), second_order=True)[0].rates.sum(axis=1)

    if quoted.any():
        errors = [
            bump_error(slope, lambda h, d=direction: values(with_quotes(h * d)), 1e-5, 100 * floor)  # type: ignore[misc]
            for slope, direction in zip(
                greeks.rates.T[quoted], np.eye(len(quoted))[quoted], strict=True
            )
        ]
        yield check("bucketed delta", np.column_stack(errors), "bump and rebuild")
        gamma = curvature.rates.sum(axis=1)
        yield check(
            "rate gamma", bump_error(gamma, parallel_delta, 1e-5, 1e4 * floor), "bump and rebuild"
        )
    if bound.spot_names:
        spots = _spots(bound, market)
        yield check(
            "spot delta",
            bump_error(spots * greeks.spot, lambda h: _values(shares, with_spots(h)), 1e-4, floor),
        )
        yield check("spot gamma", bump_error(spots**2 * curvature.spot, spot_delta, 1e-4, floor))
    if bound.credit_names:

        def raised(field: str, h: float) -> Market:
            named = getattr(market, field)
            return market.replace(
                **{field: Named(named.names, as_leaf(np.asarray(named.array) + h))}
            )

        def spread_delta(h: float) -> np.ndarray:
            return trade_greeks(credit, raised("spreads", h), second_order=True)[0].spread

        for name, slope, revalue, step, least in (
            (
                "spread delta",
                greeks.spread,
                lambda h: _values(credit, raised("spreads", h)),
                1e-6,
                100,
            ),
            ("spread gamma", curvature.spread, spread_delta, 1e-6, 1e4),
            (
                "recovery risk",
                greeks.recovery,
                lambda h: _values(credit, raised("recoveries", h)),
                1e-5,
                1,
            ),
        ):
            yield check(name, bump_error(slope, revalue, step, least * floor), "bump and rebuild")
        yield _check_name_deltas(bound, market, floor.sum())
    yield check("vega", bump_error(greeks.vega, lambda h: values(with_vols(h)), 1e-2, floor / 100))
    time = float(market.time)
    yield check(
        "theta",
        bump_error(
            greeks.theta,
            lambda h: values(market.replace(time=as_leaf(time + h))),
            2.0**-5,
            floor / 100,
        ),
    )
