"""The table of credit levels: what each name's quoted spreads imply for each date."""

import dataclasses
import enum
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from jaxrisk.market._market import Market
from jaxrisk.models._cds import Dates, swap_legs
from jaxrisk.models._cds_bootstrap import standard_hazards, tenor_months
from jaxrisk.numerics._tiles import bucket, pad
from jaxrisk.products._product import Clock


class Credit(enum.IntEnum):
    """The first five are the fields of ``Legs``. ``UNFIT`` is the code of ``unfit_tenor``."""

    SURVIVAL = 0
    PROTECTION = 1
    ANNUITY = 2
    REBATE = 3
    SETTLEMENT = 4
    RECOVERY = 5
    UNFIT = 6


@jax.tree_util.register_dataclass
@dataclasses.dataclass(frozen=True)
class CreditSlots:
    """An issuer is a name on a discount curve. A slot picks a kind, an issuer and one of ``days``."""

    name: Any
    curve: Any
    days: Any
    slot: tuple[Any, Any, Any]
    curves: tuple[str, ...] = dataclasses.field(metadata={"static": True})
    quarters: int = dataclasses.field(metadata={"static": True})


def credit_levels(slots: CreditSlots, market: Market, clock: Clock) -> Array:
    today, paid_until = (
        jnp.floor(day).astype(slots.days.dtype) for day in (clock.as_of, clock.paid_until)
    )
    months = tenor_months(market.spread_tenors)
    spreads, recovery = (
        market.spreads.array.reshape(-1, len(months))[slots.name],
        market.recoveries.array[slots.name],
    )
    table = jnp.zeros(())
    for number, name in enumerate(slots.curves):
        curve = market.curves[name]
        hazards, unfit = standard_hazards(curve, today, months, spreads, recovery)
        legs = swap_legs(
            curve, Dates(today, clock.time, paid_until), hazards, slots.days, slots.quarters
        )
        kinds = jnp.stack(jnp.broadcast_arrays(*legs, recovery[:, None], unfit[:, None]))
        table = jnp.where((slots.curve == number)[None, :, None], kinds, table)
    return table[slots.slot]


class CreditLookups:
    """Hands out slots in that table."""

    def __init__(self) -> None:
        self.issuers: dict[tuple[int, str], int] = {}
        self._slots: dict[tuple[int, int, int], int] = {}

    def issuer(self, name: int, curve: str) -> int:
        return self.issuers.setdefault((name, curve), len(self.issuers))

    def slot(self, kind: Credit, issuer: np.ndarray, day: np.ndarray) -> np.ndarray:
        issuer, day = np.broadcast_arrays(issuer, day)
        pairs, inverse = np.unique(
            issuer.astype(np.int64) << 32 | (day.astype(np.int64) & 0xFFFFFFFF), return_inverse=True
        )
        keys = zip((pairs >> 32).tolist(), pairs.astype(np.int32).tolist(), strict=True)
        slots = [self._slots.setdefault((int(kind), *key), len(self._slots)) for key in keys]
        return np.array(slots, np.int32)[inverse].reshape(day.shape)

    def finish(self, first_day: int) -> CreditSlots | None:
        if not self._slots:
            return None
        kind, issuer, day = pad(np.array(list(self._slots)), bucket(len(self._slots), 64)).T
        days, day = np.unique(day, return_inverse=True)
        names, curves = zip(*self.issuers, strict=True)
        curve_names, curve = np.unique(curves, return_inverse=True)
        size = bucket(len(names), 4)
        return CreditSlots(
            pad(np.array(names), size),
            pad(curve, size),
            pad(days, bucket(len(days), 8)),
            (kind, issuer, day),
            tuple(curve_names.tolist()),
            bucket(int(days[-1] - first_day) // 91 + 3, 32),
        )
