"""Credit. A name's quotes are its spreads and its recovery, and the levels are what those imply."""

import dataclasses
import enum
import functools
from collections.abc import Iterator

import jax.numpy as jnp
import numpy as np
from jax import Array
from jaxtyping import Float, Int

from jaxrisk._errors import require
from jaxrisk.dates._days import NEVER
from jaxrisk.market._market import Market
from jaxrisk.market._names import match_name
from jaxrisk.market.kinds._curves import Curves, Shapes, curves_in
from jaxrisk.market.kinds._enquiry import Enquiry, given_and_guess
from jaxrisk.market.kinds._factor import Factor
from jaxrisk.market.kinds._kind import (
    BASIS_POINT,
    Clock,
    Kind,
    Quotes,
    Role,
    Sensitivity,
    Slots,
    padded_count,
    picked,
)
from jaxrisk.market.series._spreads import spread_label
from jaxrisk.models.credit._cds import Dates, swap_legs
from jaxrisk.models.credit._cds_bootstrap import standard_hazards, tenor_months
from jaxrisk.runtime._kernels import is_traced, pytree, static
from jaxrisk.runtime._tiles import bucket, bucket_within, pad

_MOST_ENTRIES, _MOST_SCENARIOS = 1 << 23, 64


class Credit(enum.IntEnum):
    """The first five are the fields of ``Legs``. ``UNFIT`` is the code of ``unfit_tenor``."""

    SURVIVAL = 0
    PROTECTION = 1
    ANNUITY = 2
    REBATE = 3
    SETTLEMENT = 4
    RECOVERY = 5
    UNFIT = 6


@pytree
class CreditSlots:
    """An issuer is a name on a discount curve. A slot picks a ``Credit``, an issuer and one of ``days``."""

    name: Int[np.ndarray, " issuers"]
    curve: Int[np.ndarray, " issuers"]
    days: Int[np.ndarray, " days"]
    slot: tuple[Int[np.ndarray, " slots"], ...]
    shapes: Shapes
    curves: tuple[int, ...] = static()
    months: tuple[int, ...] = static()
    quarters: int = static()

    @property
    def row(self) -> Int[np.ndarray, " slots"]:
        return self.name[self.slot[1]]

    def levels(
        self, quotes: Array, needed: tuple[Array, ...], clock: Clock
    ) -> Float[Array, " slots"]:
        today, paid_until = (
            jnp.floor(day).astype(self.days.dtype) for day in (clock.as_of, clock.paid_until)
        )
        spreads, recovery = quotes[self.name, :-1], quotes[self.name, -1]
        table, curves = jnp.zeros(()), [*curves_in(self.shapes, needed[0])]
        dates, days = Dates(today, clock.time, paid_until), jnp.asarray(self.days)
        for number in self.curves:
            hazards, unfit = standard_hazards(curves[number], today, self.months, spreads, recovery)
            legs = swap_legs(curves[number], dates, hazards, days, self.quarters)
            kinds = jnp.stack(jnp.broadcast_arrays(*legs, recovery[:, None], unfit[:, None]))
            table = jnp.where((self.curve == number)[None, :, None], kinds, table)
        return table[self.slot]


class Spreads(Kind):
    name, title, role = "credit", "credit", Role.NAMED
    needs, ages, still_if_undated = ("discount",), True, "spreads"
    slots: CreditSlots | None

    def __init__(self, enquiry: Enquiry, curves: Curves) -> None:
        super().__init__(enquiry)
        self._curves, self.tenors = curves, enquiry.market.spread_tenors
        self._known, self._rows = set(enquiry.market.recoveries.names), dict[str, int]()
        self._issuers: dict[tuple[int, int], int] = {}
        self._slots: dict[tuple[int, int, int], int] = {}

    @functools.cached_property
    def first_day(self) -> int:
        """The earliest day on which the book can be valued."""
        if self.enquiry.span.first != -NEVER:
            return self.enquiry.span.first
        require(
            self.records.dated, "Under jit or vmap, credit trades need a market from a history."
        )
        return min(
            int(one.days[0]) for one in self.records.recoveries.values() or self.records.dated
        )

    def issuer(self, wanted: str, curve: int, positions: np.ndarray) -> int:
        """A name on a curve, as a number, or -1 after a fault."""
        names = self.enquiry.market.recoveries.names
        if (name := wanted if wanted in self._known else match_name(wanted, names)) is None:
            self.enquiry.fault(
                positions,
                f"{wanted!r} has no spreads on the valuation date{given_and_guess(wanted, names)} "
                "Add it to --spreads FILE.",
            )
            return -1
        if self._rows.setdefault(name, len(self.names)) == len(self.names):
            self.names.append(name)
            self.enquiry.use(self.records.recoveries.get(name))
        return self._issuers.setdefault((self._rows[name], curve), len(self._issuers))

    def slot(self, kind: Credit, issuer: np.ndarray, day: np.ndarray) -> np.ndarray:
        issuer, day = np.broadcast_arrays(issuer, day)
        pairs, inverse = np.unique(
            issuer.astype(np.int64) << 32 | (day.astype(np.int64) & 0xFFFFFFFF), return_inverse=True
        )
        keys = zip((pairs >> 32).tolist(), pairs.astype(np.int32).tolist(), strict=True)
        slots = [self._slots.setdefault((int(kind), *key), len(self._slots)) for key in keys]
        return np.array(slots, np.int32)[inverse].reshape(day.shape)

    def finish(self) -> CreditSlots | None:
        if not self._slots:
            return None
        kind, issuer, day = pad(np.array(list(self._slots)), bucket(len(self._slots), 128)).T
        days, day = np.unique(day, return_inverse=True)
        names, curves = pad(np.array(list(self._issuers)), bucket(len(self._issuers), 8)).T
        return CreditSlots(
            names,
            curves,
            pad(days, bucket(len(days), 16)),
            (kind, issuer, day),
            (),
            tuple(np.unique(curves).tolist()),
            tenor_months(self.tenors),
            bucket(int(days[-1] - self.first_day) // 91 + 3, 32),
        )

    def slots_on(self, market: Market) -> Slots | None:
        return self.slots and dataclasses.replace(self.slots, shapes=self._curves.shapes(market))

    def scenarios_at_once(self) -> int | None:
        assert self.slots
        entries = 8 * len(self.slots.name) * (self.slots.quarters + len(self.slots.days))
        return bucket_within(min(_MOST_ENTRIES // entries, _MOST_SCENARIOS))

    def quotes(self, market: Market) -> Quotes:
        size = padded_count(self.names) * bool(self.names)
        columns = [
            picked(market.spreads, [spread_label(name, tenor) for name in self.names], size)
            for tenor in self.tenors
        ]
        columns.append(picked(market.recoveries, self.names, size))
        return (jnp if is_traced(columns) else np).stack(columns, axis=1)

    def factors(self, market: Market) -> Iterator[Factor]:
        for row, name in enumerate(self.names):
            for column, tenor in enumerate(self.tenors):
                label, place = spread_label(name, tenor), row * (len(self.tenors) + 1) + column
                series = self.records.spreads.get(label)
                yield Factor(
                    self.name, label, label, [place], series, ("spreads", f"{name} spread")
                )

    def labels(self, market: Market) -> list[str]:
        return [*market.spreads, *(f"{name} spread" for name in market.recoveries), "spreads"]

    def sensitivities(self, market: Market, second_order: bool) -> list[Sensitivity]:
        """For all the names moving together."""
        recovery = np.eye(len(self.tenors) + 1)[None, :, -1:]
        both = (
            Sensitivity("cs01", BASIS_POINT, 1 - recovery, True),
            Sensitivity("rec01", 0.01, recovery),
        )
        return [*both] if self.slots else []

    def held_over(self, evening: Market, later: Market) -> Market:
        return later.replace(recoveries=evening.recoveries)
