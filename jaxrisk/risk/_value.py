"""Values and Greeks as a table."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from jaxtyping import Float

from jaxrisk._warnings import carries_warnings
from jaxrisk.dates._schedule import is_first
from jaxrisk.engine._book import Book, ledger_of
from jaxrisk.engine._plan import Plan, plan_of
from jaxrisk.engine._present_value import trade_figures
from jaxrisk.market._market import Market
from jaxrisk.market.kinds._curves import Curves
from jaxrisk.market.kinds._kind import Kind, Sensitivity
from jaxrisk.numerics._sampling import standard_error
from jaxrisk.risk._greeks import Greeks, trade_greeks
from jaxrisk.risk._history_check import check_history
from jaxrisk.risk._reconciliation import reconcile, warn_of_rich_bonds
from jaxrisk.runtime._devices import within_memory

_FIRST = ("pv", "delta", "gamma", "vega", "theta")
_LAST_ASCII = 127
_MOST_BLOCKS = 60
"""Columns that are not copied are blocks of their own, and pandas warns of a table of 100."""

Families = dict[str, dict[str, np.ndarray]]
"""For a column whose figures are in several units, which trades have each."""


def _as_index(ids: np.ndarray) -> pd.Index:
    """ASCII goes straight to Arrow. A Python string for each id costs a tenth of all their Greeks."""
    codes = np.ascontiguousarray(ids)[:, None].view(np.uint32)
    if codes.max(initial=0) > _LAST_ASCII:
        return pd.Index(ids.astype(object), name="id")
    lengths = np.strings.str_len(ids)
    text = codes.astype(np.uint8)[np.arange(codes.shape[1]) < lengths[:, None]]
    buffers = map(pa.py_buffer, (np.append(0, np.cumsum(lengths, dtype=np.int64)), text))
    return pd.Index(pa.LargeStringArray.from_buffers(len(ids), *buffers).to_pandas(), name="id")


def trade_index(book: Book) -> pd.Index:
    if "index" not in (cache := ledger_of(book).cache):
        cache["index"] = _as_index(book.ids)
    return cache["index"].copy()


def _members(plan: Plan, kind: Kind, families: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The trades in each family that has any."""
    row = np.full(len(plan.book), -1)
    for chunk in plan.reading(kind.name).chunks:
        assert kind.slots
        first_rows = np.flatnonzero(is_first(chunk.trades))
        row[chunk.positions] = np.asarray(kind.slots.row)[chunk.slots(kind.name)[first_rows, 0]]
    masks = {name: np.append(rows, False)[row] for name, rows in families.items()}
    return {name: mask for name, mask in masks.items() if mask.any()}


def families_of(plan: Plan, sensitivities: list[tuple[Kind, Sensitivity]]) -> Families:
    return {
        one.name: _members(plan, kind, one.families) for kind, one in sensitivities if one.families
    }


def columns_of(plan: Plan, greeks: Greeks, buckets: bool) -> dict[str, np.ndarray]:
    columns, ladders = {"pv": greeks.pv, "theta": greeks.theta}, dict[str, np.ndarray]()
    for kind, one in sorted(greeks.sensitivities, key=lambda pair: pair[0].rank):
        deltas, reads = greeks.deltas[one.name], plan.reading(kind.name).priced()
        sums = {"delta": np.einsum("tb->t", deltas)}
        if one.name in greeks.gammas:
            sums["gamma"] = np.einsum("tb->t", greeks.gammas[one.name])
        adjusted = np.concatenate([np.zeros(0, int), *kind.adjusted])
        has_delta = (
            reads & ~np.isin(plan.in_book(np.arange(plan.size)), adjusted)
            if len(adjusted)
            else reads
        )
        for name, own in sums.items() if one.is_delta else ():
            columns[name] = np.where(has_delta, own, columns.get(name, own))
        if one.unit is not None:
            applies = reads | (not kind.is_specific)
            columns[one.name] = np.where(applies, sums["delta"] * one.unit, np.nan)
        if buckets and one.labels:
            own_ladders = {
                one.name if one.unit else "delta": np.multiply(deltas, one.unit or 1, out=deltas),
                "gamma": greeks.gammas.get(one.name) if kind.is_dated else None,
            }
            ladders |= {
                f"{name} {label}": ladder[:, k]
                for name, ladder in own_ladders.items()
                for k, label in enumerate(one.labels)
                if label and ladder is not None
            }
    return {name: columns[name] for name in _FIRST if name in columns} | columns | ladders


def batch_estimates(apart: Plan, greeks: Greeks) -> dict[str, Float[np.ndarray, "batches trades"]]:
    """Each column of the simulated trades, from each batch of paths alone."""
    columns = columns_of(apart, greeks, False) if apart.copies.size else {}
    return {name: apart.estimates(column) for name, column in columns.items()}


@carries_warnings
def value(
    book: Book, market: Market, *, buckets: bool = False, gamma: bool = True, curves: bool = False
) -> pd.DataFrame:
    """Each trade's value and Greeks in the base currency, by autodiff, indexed by trade id.

    ``delta`` and ``gamma`` are the first and second derivatives in the trade's spot or spreads, or else
    per unit of rate as every quote of every curve moves together. ``dv01`` is the first-order
    change for +1 bp, ``vega`` is per vol point, or per bp of a normal vol, and ``theta`` is per
    calendar day. ``attrs["vega_by_kind"]`` totals each kind of vega. If any price is simulated,
    columns such as ``pv_se`` hold the standard errors, and ``attrs["total_se"]`` those of the
    totals. ``attrs["assumptions"]`` says what was assumed.
    ``market_value`` is the book's file's own, if it gave any.
    Some products add columns of their own, which are NaN for other trades.

    Args:
        buckets: Add rate risk by quote, as ``dv01 TENOR`` and ``gamma TENOR`` columns. Shares
            that are in a basket get ``delta NAME`` and ``vega NAME``.
        gamma: Pass False to leave out second-order risk, which takes most of the time.
        curves: Add the name of each trade's ``curve``, and its ``discount_curve`` if any differs.
    """
    table = value_with_families(book, market, buckets, gamma)[0]
    return table.assign(**curve_names(book, market)) if curves else table


def _tabled(plan: Plan, greeks: Greeks, buckets: bool) -> tuple[pd.DataFrame, Families]:
    columns = columns_of(plan, greeks, buckets)
    table = pd.DataFrame(columns, trade_index(plan.book), copy=len(columns) > _MOST_BLOCKS)
    families = families_of(plan, greeks.sensitivities)
    for name, masks in families.items():
        table.attrs[f"{name}_by_kind"] = {
            key: float(columns[name][at].sum()) for key, at in masks.items()
        }
    return table, families


def value_outline(book: Book, market: Market) -> tuple[pd.DataFrame, Families]:
    """The table of Greeks with zeros in it, which shows what figures there will be."""
    plan, zeros = plan_of(book, market), np.zeros(len(book))
    found = [(k, one) for k in plan.kinds.values() for one in k.sensitivities(market, True)]
    deltas = {one.name: np.zeros((len(book), one.steps.shape[2])) for _, one in found}
    gammas = {one.name: deltas[one.name] for _, one in found if one.is_delta}
    nowhere: Any = None
    table, families = _tabled(plan, Greeks(zeros, zeros, deltas, gammas, found, nowhere), True)
    if plan.simulated().chunks:
        table.attrs["total_se"] = {name: 0.0 for name in table if " " not in name}
    return table, families


def curve_names(book: Book, market: Market) -> pd.DataFrame:
    """By trade, the ``curve`` that it is priced on, and the ``discount_curve`` if any differs."""
    curves = plan_of(book, market, quiet=True).kinds[Curves.name]
    assert isinstance(curves, Curves)
    return pd.DataFrame(curves.by_trade(len(book)), trade_index(book))


@within_memory
def value_with_families(
    book: Book, market: Market, buckets: bool, gamma: bool
) -> tuple[pd.DataFrame, Families]:
    plan = plan_of(book, market)
    check_history(plan, market)
    found = trade_greeks(apart := plan.apart(), market, second_order=gamma)
    by_batch, found = batch_estimates(apart, found), found.folded(apart)
    table, families = _tabled(plan, found, buckets)
    for product, trades in ledger_of(book).parts:
        if product.measures:
            greeks = {name: column.to_numpy()[trades.positions] for name, column in table.items()}
            for name, values in product.measures(greeks).items():
                table.loc[table.index[trades.positions], name] = values
    for name, values in trade_figures(plan, found.at, found.pv).items():
        table[name] = values
    if (stated := reconcile(book, market, found.pv)) is not None:
        table["market_value"] = stated
        warn_of_rich_bonds(table)
    table.attrs["assumptions"] = "; ".join(plan.remarks)
    for name, estimates in by_batch.items():
        table[f"{name}_se"] = standard_error(estimates)
        total = float(standard_error(estimates.sum(axis=1)))
        table.attrs.setdefault("total_se", {})[name] = total
    return table, families
