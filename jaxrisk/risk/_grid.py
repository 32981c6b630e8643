"""Revaluation by interpolating each underlying's sub-book on Chebyshev nodes.

A sub-book is a series in its spot, plus a correction for each other direction (its own vol, and
each principal component of the rates) that is a series in the spot and that direction. Exchange
rates multiply it exactly. A row whose series does not converge is revalued exactly instead.
"""

from collections.abc import Callable
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.numerics._devices import map_on_cores
from jaxrisk.numerics._quadrature import chebyshev, clenshaw
from jaxrisk.numerics._tiles import kernel, pad, tiling
from jaxrisk.products._binding import Chunk
from jaxrisk.risk._factors import LOWEST_RETURN
from jaxrisk.risk._revaluation import Revaluation, checked

_SPOT_NODES = 40
_VOL_NODES, _RATE_NODES = (32, 6), (16, 3)
_TOLERANCE = 1e-6
"""For a row's last coefficients, as a share of its largest that is not the constant."""
_CHECKED_SCENARIOS = 32
_BLOCK = 16


class _Axis(NamedTuple):
    """One direction. Each underlying's place along it is ``moves[:, columns]`` mapped to [-1, 1]."""

    columns: np.ndarray
    middle: np.ndarray
    half_width: np.ndarray

    @classmethod
    def spanning(cls, columns: np.ndarray, low: np.ndarray, high: np.ndarray) -> "_Axis":
        low, high = (np.where(columns < 0, 0.0, x[columns]) for x in (low, high))
        return cls(columns, (high + low) / 2, np.maximum((high - low) / 2, 1e-9))

    def place(self, moves: Array) -> Array:
        own = jnp.where(self.columns[None] < 0, 0.0, moves[:, self.columns])
        return jnp.clip((own - self.middle[None]) / self.half_width[None], -1, 1)

    def nodes(self, count: int, size: int) -> np.ndarray:
        """Moves of ``size`` factors that put every underlying on each node in turn."""
        moves = np.zeros((count, size + 1))
        moves[:, self.columns] = self.middle + np.outer(chebyshev(count)[0], self.half_width)
        return moves[:, :-1]


@kernel
def _main_term(coefficients: Array, spot: _Axis, moves: Array, currencies: Array) -> Array:
    return clenshaw(coefficients[:, None], spot.place(moves)) @ currencies


@kernel
def _correction(
    coefficients: Array, spot: _Axis, other: _Axis, moves: Array, currencies: Array
) -> Array:
    by_degree = clenshaw(coefficients[:, :, None], spot.place(moves)[None])
    at_rest = other.place(jnp.zeros_like(moves[:1]))
    return (clenshaw(by_degree, other.place(moves)) - clenshaw(by_degree, at_rest)) @ currencies


class Grid:
    """It has the interface of the exact ``Revaluation``.

    After ``profit``, ``error`` is the largest difference from exact that was measured, and
    ``exact_trades`` counts those not interpolated.
    """

    def __init__(self, exact: Revaluation) -> None:
        self.exact, self.trade_profit = exact, exact.trade_profit
        self.error, self.exact_trades = 0.0, 0

    def profit(self, moves: np.ndarray) -> np.ndarray:
        exact, chunks = self.exact, self.exact.bound.chunks
        live = [exact.live_rows(chunk) for chunk in chunks]
        values, fitted = self._interpolate(moves, live)
        rest = [np.setdiff1d(rows, done) for rows, done in zip(live, fitted, strict=True)]
        profits = checked(values + exact.total_value(moves, rest) - exact.values.sum())

        owners = [
            c.positions[np.asarray(c.tiles.owner).ravel()[rows]]
            for c, rows in zip(chunks, rest, strict=True)
        ]
        self.exact_trades = len(np.unique(np.concatenate([np.zeros(0, int), *owners])))
        spread = np.argsort(profits)[np.linspace(0, len(moves) - 1, _CHECKED_SCENARIOS).astype(int)]
        self.error = float(np.abs(exact.profit(moves[spread]) - profits[spread]).max())
        return profits

    def refine(self, moves: np.ndarray, profits: np.ndarray, worst: int) -> np.ndarray:
        """Revalue exactly each scenario that, given the error, could be among the ``worst``."""
        profits, rough = profits.copy(), np.ones(len(profits), bool)
        while True:
            threshold = np.partition(profits, worst - 1)[worst - 1] + 2 * self.error
            if not len(at := np.flatnonzero(rough & (profits <= threshold))):
                return profits
            exact = self.exact.profit(moves[at])
            self.error = max(self.error, float(np.abs(exact - profits[at]).max()))
            profits[at], rough[at] = exact, False

    def _interpolate(
        self, moves: np.ndarray, live: list[np.ndarray]
    ) -> tuple[np.ndarray, list[np.ndarray]]:
        """The total value of the rows that can be fitted, and which those are."""
        market, places = self.exact.market, self.exact.factors.places
        if "spots" not in places:
            return np.zeros(len(moves)), [rows[:0] for rows in live]
        size, (low, high) = moves.shape[1], _ranges(moves)
        spot = _Axis.spanning(places["spots"], np.maximum(low, LOWEST_RETURN), high)
        nodes = spot.nodes(_SPOT_NODES, size)
        fitted, at_nodes = self._sub_books(live, nodes, _converges)
        currencies, rates = self._exchange_rates(moves)
        coefficients = chebyshev(_SPOT_NODES)[1] @ at_nodes
        values = _in_tiles(lambda tile: _main_term(coefficients, spot, tile, currencies), moves)

        def correct(
            other: _Axis, counts: tuple[int, int], steps: np.ndarray, table: np.ndarray
        ) -> np.ndarray:
            mesh = (spot.nodes(counts[0], size)[:, None] + steps).reshape(-1, size)
            at_mesh = self._sub_books(fitted, mesh)[1].reshape(*counts, -1)
            series = np.einsum(
                "ia,jb,abu->iju", *(chebyshev(n)[1] for n in counts), at_mesh, optimize=True
            )
            return _in_tiles(lambda tile: _correction(series, spot, other, tile, currencies), table)

        if "vol_shifts" in places:
            columns = places["vol_shifts"][[market.vol_shifts.names.index(n) for n in market.spots]]
            vol = _Axis.spanning(columns, np.minimum(low, 0), np.maximum(high, 0))
            values += correct(vol, _VOL_NODES, vol.nodes(_VOL_NODES[1], size), moves)
        if pillars := sum(len(market.curves[name].tenors) for name in self.exact.factors.curves):
            _, directions = np.linalg.eigh(moves[:, :pillars].T @ moves[:, :pillars])
            table = moves.copy()
            table[:, :pillars] = moves[:, :pillars] @ directions
            reach = np.abs(table).max(axis=0)
            for column, direction in enumerate(directions.T):
                rate = _Axis.spanning(np.full(len(market.spots), column), -reach, reach)
                steps = np.outer(
                    rate.nodes(_RATE_NODES[1], size)[:, column],
                    np.pad(direction, (0, size - pillars)),
                )
                values += correct(rate, _RATE_NODES, steps, table)
        return (values * rates).sum(axis=1), fitted

    def _sub_books(
        self,
        rows: list[np.ndarray],
        moves: np.ndarray,
        accept: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> tuple[list[np.ndarray], np.ndarray]:
        """The accepted rows on one underlying each, and their values by scenario and underlying."""
        totals, accepted = np.zeros((len(self.exact.market.spots), len(moves))), []
        for chunk, own in zip(self.exact.bound.chunks, rows, strict=True):
            own = own if chunk.tiles.reads.spot is not None else own[:0]
            keep = np.ones(len(own), bool)
            for part, values in self.exact.row_values(chunk, own, moves):
                if accept:
                    keep[part] = accept(values)
                np.add.at(totals, _reads(chunk, "spot")[own[part]], values * keep[part, None])
            accepted.append(own[keep])
        return accepted, totals.T

    def _exchange_rates(self, moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Each underlying's currency as a one-hot row, and each currency's growth by scenario."""
        bound, places = self.exact.bound, self.exact.factors.places
        currency = np.zeros(len(self.exact.market.spots), int)
        if "fx" not in places:
            return np.ones((len(currency), 1)), np.ones((1, 1))
        for chunk in bound.chunks:
            if chunk.tiles.reads.spot is not None and chunk.tiles.reads.fx is not None:
                currency[_reads(chunk, "spot")] = _reads(chunk, "fx")
        returns = np.where(places["fx"] < 0, 0.0, np.maximum(moves[:, places["fx"]], LOWEST_RETURN))
        powers = np.asarray(bound.slots.fx_powers)
        return np.eye(len(powers))[currency], np.exp(np.log1p(returns) @ powers.T)


def _ranges(moves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each column's least and greatest. NumPy is slow on short rows, so blocks of them go first."""
    whole = len(moves) // _BLOCK * _BLOCK
    blocks = moves[:whole].reshape(-1, _BLOCK, moves.shape[1])
    ends = np.vstack([moves[whole:], *([blocks.min(axis=0), blocks.max(axis=0)] if whole else [])])
    return ends.min(axis=0), ends.max(axis=0)


def _reads(chunk: Chunk, kind: str) -> np.ndarray:
    return np.asarray(getattr(chunk.tiles.reads, kind)).ravel()


def _converges(values: np.ndarray) -> np.ndarray:
    """A row that barely moves is judged against a typical one, as its error matters no more."""
    coefficients = np.abs(values @ chebyshev(_SPOT_NODES)[1].T)
    size = coefficients[:, 1:].max(axis=1)
    rounding = 1e-14 * coefficients[:, 0]
    return (
        coefficients[:, -4:].max(axis=1)
        <= _TOLERANCE * np.maximum(size, np.median(size)) + rounding
    )


def _in_tiles(series: Callable[[np.ndarray], Array], moves: np.ndarray) -> np.ndarray:
    size = tiling().scenarios
    tiles = map_on_cores(
        lambda at: series(pad(moves[at : at + size], size)), range(0, len(moves), size)
    )
    return np.concatenate(list(tiles))[: len(moves)]
