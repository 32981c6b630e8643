"""One day's market: a pytree whose leaves are the risk factors."""

import dataclasses
import datetime
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import jax
from jax import Array

from jaxrisk.dates._days import DateLike, day_number, to_date
from jaxrisk.market._curve import Curve
from jaxrisk.market._named import Named, as_leaf
from jaxrisk.market._vol_table import VolTable

if TYPE_CHECKING:
    from jaxrisk.market._history import History

UNNAMED = "default"
"""The name of a curve or table that was given without one."""
RATE_VOL_KINDS = ("lognormal", "normal")


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True, kw_only=True)
class Market:
    """Get one from ``History.market`` or ``Market.on``. Times are in days since 1970-01-01.

    Attributes:
        time: The valuation time. Moving it ages the book with each date's zero rate held still,
            so the gradient with respect to it is theta per calendar day.
        as_of: The day of the market data. Tenors count from it, and fixings are known up to it.
        paid_until: Payments up to this day have left the book. Later ones count even once
            ``time`` passes them, so that a payment never looks like a loss.
        curves: Zero curves by name.
        vol_tables: Caplet vol tables by name.
        vol_shifts: Amounts added to every ``lognormal`` and every ``normal`` rate vol. They start
            at zero, and the gradient with respect to them is vega per unit of vol.
    """

    time: Array
    as_of: Array
    paid_until: Array
    curves: dict[str, Curve]
    vol_tables: dict[str, VolTable]
    vol_shifts: Named
    _history: "History | None" = dataclasses.field(
        default=None, repr=False, metadata={"static": True}
    )

    @classmethod
    def on(
        cls,
        date: DateLike,
        *,
        curves: Curve | Mapping[str, Curve] | None = None,
        vol_tables: VolTable | Mapping[str, VolTable] | None = None,
    ) -> "Market":
        """A market with no history behind it, so past fixings must come from the book."""
        day = as_leaf(day_number(date))
        return cls(
            time=day,
            as_of=day,
            paid_until=day,
            curves={UNNAMED: curves} if isinstance(curves, Curve) else dict(curves or {}),
            vol_tables=(
                {UNNAMED: vol_tables}
                if isinstance(vol_tables, VolTable)
                else dict(vol_tables or {})
            ),
            vol_shifts=Named.of(dict.fromkeys(RATE_VOL_KINDS, 0.0)),
        )

    @property
    def date(self) -> datetime.date:
        return to_date(self.as_of)

    def replace(self, **changes: Any) -> "Market":
        """A copy with some fields changed. A mapping changes only the names that it holds."""
        for field, change in changes.items():
            current = getattr(self, field)
            if isinstance(current, Named) and not isinstance(change, Named):
                changes[field] = Named.of({**current, **change})
            elif isinstance(current, dict):
                changes[field] = {**current, **change}
        return dataclasses.replace(self, **changes)


def without_history(market: Market) -> Market:
    """What kernels take: a history is static, so each new one would be traced afresh."""
    return dataclasses.replace(market, _history=None)
