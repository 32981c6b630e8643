"""The profit from one day's move in the market, to second order, by trade and by quote.

Each row is differentiated in its own copy of the levels that it reads, along the move. The rest is
the chain rule in NumPy. A term that crosses two quotes is shared equally between them.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
from jaxtyping import Float

from jaxrisk.engine._binding import Bound
from jaxrisk.engine._expansion import Expansion
from jaxrisk.engine._levels import Stage, stage_levels, stages
from jaxrisk.engine._present_value import require_finite, run, this_hosts
from jaxrisk.engine._row_slopes import row_slopes
from jaxrisk.market._market import Market
from jaxrisk.market.kinds._kind import Kind
from jaxrisk.market.kinds._table import Levels
from jaxrisk.risk._holding import held_over
from jaxrisk.runtime._hosts import sum_over_hosts

OTHER = "other"
"""What no risk factor names, such as recoveries."""
ORDERS = ["first_order", "second_order"]


def _labels(kind: Kind, market: Market) -> dict[int, str]:
    """By place among the kind's quotes."""
    pairs = (zip(one.places, one.quote_labels(), strict=True) for one in kind.factors(market))
    return {place: label for own in pairs for place, label in own}


def _quoted_at(
    stages: dict[str, Stage], bound: Bound, quotes: dict[str, np.ndarray]
) -> dict[str, Stage]:
    return {
        name: one._replace(
            quotes=quotes[name], needed=tuple(quotes[x] for x in bound.kinds[name].needs)
        )
        for name, one in stages.items()
    }


class Attribution(NamedTuple):
    """``by_quote`` has a ``kind``, a ``factor``, its ``move`` and the two orders."""

    by_trade: dict[str, Float[np.ndarray, " trades"]]
    by_quote: pd.DataFrame


class MarketMove:
    """It starts ``at`` the later day, with the quotes of the evening."""

    def __init__(self, bound: Bound, evening: Market, later: Market) -> None:
        self.bound, self._labels, held = (
            bound,
            dict[str, dict[int, str]](),
            held_over(bound, evening, later),
        )
        self._before, self._after = dict[str, np.ndarray](), dict[str, np.ndarray]()
        for name, kind in bound.kinds.items():
            self._labels[name], self._after[name] = (
                _labels(kind, later),
                np.asarray(kind.quotes(later)),
            )
            self._before[name] = np.array(kind.quotes(held))
            both = [*self._labels[name].keys() & _labels(kind, evening).keys()]
            self._before[name].flat[both] = np.ravel(kind.quotes(evening))[both]
        unmoved = stages(bound, held)
        self.expansion = Expansion(bound, later, True, _quoted_at(unmoved, bound, self._before))
        self.at = self.expansion.at
        # What moves a table without being a quote, such as a historical vol.
        final, self._direct = stages(bound, later), dict[str, np.ndarray]()
        for name, stage in _quoted_at(unmoved, bound, self._after).items():
            self._direct[name] = np.subtract(
                stage_levels(final[name]), np.asarray(stage_levels(stage))
            )

    def _step(self, title: str | None = None) -> np.ndarray:
        step = np.zeros(self.expansion.size)
        for name, kind in self.bound.kinds.items():
            if title in (None, kind.title):
                step[self.expansion.places[name]] = self._after[name] - self._before[name]
        return step

    def attribute(self) -> Attribution:
        bound, slopes, step = self.bound, self.expansion.slopes, self._step()
        bent = {name: own.bent(step) for name, own in slopes.items()}
        # By title and by table: the first derivative of the table, and its change along the move.
        paths = {
            title: {
                name: (
                    own.push(part) + self._direct[name] * (bound.kinds[name].title == title),
                    bent[name].push(part),
                )
                for name, own in slopes.items()
            }
            for title in dict.fromkeys(kind.title for kind in bound.kinds.values())
            for part in [self._step(title)]
        }
        move = Levels(**{name: sum(path[name][0] for path in paths.values()) for name in slopes})
        by_trade = {title: np.zeros(len(bound.book)) for title in paths}
        by_slot = {name: np.zeros((2, len(own))) for name, own in self._direct.items()}
        is_still = not any(np.any(table) for table in move)
        moving = () if is_still else run(this_hosts(bound), lambda c: row_slopes(c, self.at, move))
        for chunk, rows in moving:
            trade = chunk.trades
            for name in chunk.tiles.kinds:
                slot = chunk.slots(name)
                slope, change = getattr(rows.levels, name), getattr(rows.change, name)
                for totals, weights in zip(by_slot[name], (slope, change), strict=True):
                    totals += np.bincount(slot.ravel(), weights.ravel(), len(totals))
                for title, path in paths.items():
                    if np.any(path[name]):
                        first, second = (table[slot] for table in path[name])
                        by_row = (slope * (first + second / 2) + change * first / 2).sum(axis=1)
                        by_trade[title] += np.bincount(trade, by_row, len(bound.book))
        by_trade, by_slot = (
            {k: sum_over_hosts(x) for k, x in own.items()} for own in (by_trade, by_slot)
        )
        require_finite(bound, self.at, np.column_stack([*by_trade.values()]))
        first, second = np.zeros((2, len(step)))
        for name, (slope, change) in by_slot.items():
            first += slopes[name].pull(slope)
            second += slopes[name].pull(change) + bent[name].pull(slope)
        return Attribution(by_trade, self._by_quote(np.array([first, second / 2]) * step, by_slot))

    def _by_quote(
        self, orders: Float[np.ndarray, "2 size"], by_slot: dict[str, np.ndarray]
    ) -> pd.DataFrame:
        tables = []
        for name, stage in self.expansion.stages.items():
            kind, before, after = (
                self.bound.kinds[name],
                self._before[name].ravel(),
                self._after[name].ravel(),
            )
            own, moves = orders[:, self.expansion.places[name].ravel()], after - before
            moves = moves / before if kind.is_relative else moves
            if len(slots := np.flatnonzero(direct := self._direct[name])):
                place = np.asarray(stage.slots.row)[slots] * self._after[name].shape[1]
                np.add.at(own.T, place, (by_slot[name] * direct * [[1], [0.5]]).T[slots])
                moves[place] = direct[slots]
            labels = np.array([self._labels[name].get(place, OTHER) for place in range(len(moves))])
            columns = {
                "kind": kind.title,
                "factor": labels,
                "move": np.where(labels == OTHER, np.nan, moves),
            }
            table = pd.DataFrame(columns | dict(zip(ORDERS, own, strict=True)))
            tables.append(
                table.assign(is_relative=kind.is_relative)[(labels != OTHER) | own.any(axis=0)]
            )
        return pd.concat(tables)
