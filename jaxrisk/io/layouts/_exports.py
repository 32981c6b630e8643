"""Positions as funds and brokers list them: which rows are trades, and which are left out."""

import dataclasses
import itertools
import re
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from jaxrisk._errors import count, require, some_of
from jaxrisk._warnings import note, warn
from jaxrisk.io.layouts._bond_names import terms_in_names
from jaxrisk.io.layouts._contracts import option_terms
from jaxrisk.io.layouts._export_columns import FIGURES, Export, is_export_header, unique
from jaxrisk.io.layouts._export_money import local_values, money_of
from jaxrisk.io.layouts._export_terms import as_book
from jaxrisk.io.layouts._holding_kinds import (
    FACTORED,
    HELD,
    TOTAL,
    UNCOUNTED,
    Holding,
    class_named,
    class_of_heading,
    kind_of,
)
from jaxrisk.io.tables._cells import as_text, key_of
from jaxrisk.io.tables._dates import date_orders
from jaxrisk.io.tables._source import pairs_in
from jaxrisk.io.tables._table import Cells, Table

_OPTION_TERMS = "underlying", "type", "strike", "maturity", "exercise", "contract_size"
_NOT_POSITIONS = re.compile(r"trade|order|transaction|history|activity|dividend", re.IGNORECASE)
_ANY_OPTION = {"option", "opt"}
_HELD_TYPES = {"stock", "bond", "call", "put", *_ANY_OPTION}
_ACCOUNT_TYPES = {"", "cash", "margin", "short"}
_MOST_WEIGHT, _SAMPLE = 150, 20


def _names_a_class(texts: np.ndarray) -> bool:
    return any(class_named(str(text), "") for text in {*texts})


def _holdings(export: Export) -> list[Holding]:
    """A heading such as Bonds gives its class to the rows under it."""
    table = export.table
    symbol = export.places("symbol", "identifier", "underlying", "id", "name")[:1]
    fields = [export.first_filled(symbol), export.cells("notional", "quantity")]
    # A coupon of 0 with no maturity only fills the column.
    is_filler = (export.figures("coupon") == 0) & (export.cells("maturity") == "")
    coupons = np.where(is_filler, "", export.cells("coupon"))
    # A second column of symbols may spell the first out.
    names = export.first_filled(export.places("name")[:1] or export.places("symbol")[1:])
    fields += names, export.cells("identifier"), export.cells("sector"), coupons
    fields += map(export.cells, ("maturity", "strike"))
    types = export.cells("type")
    sides = np.where(np.isin([key_of(as_text(cell)) for cell in types], ["call", "put"]), types, "")
    fields.append(np.where(export.cells("right") != "", export.cells("right"), sides))
    columns: list[Any] = [[*map(as_text, cells)] for cells in fields]
    columns += (
        export.figures("notional", "quantity"),
        export.figures("price"),
        local_values(export),
    )
    own = range(len(table.header) - len(pairs_in(table.origin, "set")))
    labels = export.first_filled(own)
    filled = np.count_nonzero([table.filled(at) for at in own], axis=0)
    is_lone, is_sparse = filled == 1, (filled == 2) & (np.median(filled) > 4)
    classes = [table.texts(at) for at in export.places("type")]
    classes = [texts for texts in classes if not {*map(key_of, texts)} <= _ACCOUNT_TYPES]
    # With no ticker, a row that has a yield, or that stands among coupons, is a bond's.
    has_coupons = (coupons != "").mean() > 0.5
    is_debt = ("symbol" not in export.columns) & (has_coupons | (export.figures("yield") > 0))
    # A column that only seems to hold classes counts where it names one.
    hints = [table.texts(at) for at in export.places("class")]
    if any(map(_names_a_class, hints)):
        classes = [*filter(_names_a_class, classes)]
    named = terms_in_names(columns[2], table.dialect.date_order)
    names_bonds = 2 * sum(bool(maturity) for _, maturity in named) > len(named)
    # A longer title may be a fund's name, which says little of each row.
    is_of_shares = key_of(table.title) in ("equity", "equities", "stocks", "shares")
    heading, holdings = "stock" * is_of_shares, []
    for row, label in enumerate(map(as_text, labels)):
        heading = class_of_heading(label, heading) if is_lone[row] else heading
        usual = "bond" if is_debt[row] and heading in ("", "stock") else heading
        said = [class_named(str(x[row])) for x in classes]
        stated = next(filter(None, said + [class_named(str(x[row]), "") for x in hints]), usual)
        cells = [*(column[row] for column in columns), heading if is_lone[row] else stated, label]
        one = Holding._make([*cells, is_lone[row], is_sparse[row] and " " in label])
        if names_bonds and not one.stated and one.is_worth(0.01):
            one = one._replace(stated="bond")
        holdings.append(one.with_terms(*named[row]))
    return holdings


def _kinds(holdings: Sequence[Holding], values: np.ndarray) -> np.ndarray:
    """Whatever it is called, a row with no quantity is a total if it adds up the rows next to it.

    One with no name, at the price of the row above, is a lot of that.
    """
    kinds = np.array([*map(kind_of, holdings)])
    for at, (above, one) in enumerate(itertools.pairwise(holdings), 1):
        if one.price == above.price and not (one.symbol or one.name or one.identifier):
            kinds[at] = TOTAL
    is_break = np.isin(kinds, [TOTAL, UNCOUNTED])
    sums = np.cumsum(np.where(is_break, 0, np.nan_to_num(values)))
    ends = np.unique([0, *sums[is_break], sums[-1]])
    for at in np.flatnonzero(kinds == UNCOUNTED).tolist():
        if np.isclose(np.abs(ends - sums[at]), abs(values[at]) or np.nan, rtol=1e-4).any():
            kinds[at] = TOTAL
    return kinds


def _are_factored(export: Export, holdings: Sequence[Holding], kinds: np.ndarray) -> np.ndarray:
    """A name may not show that. Nor does a value, where a rate of exchange may be the cause."""
    is_bond = kinds == "bond"
    is_odd = is_bond & ~np.array([one.is_at_its_price for one in holdings])
    if not is_odd.any():
        return is_odd
    money = money_of(export, kinds)
    is_home = np.isin(money.own, ["", *money.own[is_bond & ~is_odd]])
    return is_odd & is_home & ((money.own == money.of_value) | (money.of_value == ""))


def _report_left_out(export: Export, holdings: Sequence[Holding], kinds: np.ndarray) -> None:
    table = export.table

    def named(kind: str) -> str:
        rows = {table.lines[at]: holdings[at] for at in np.flatnonzero(kinds == kind).tolist()}
        labels = {line: one.symbol or one.name or one.label for line, one in rows.items()}
        return some_of([f"{text[:40]!r} in row {line}" for line, text in labels.items()], 3)

    if TOTAL in kinds:
        note(f"{table.source}: totals, lots and headings are left out: {named(TOTAL)}.")
    role = "market_value" if "market_value" in export.columns else "weight"
    values, unpriced = np.abs(export.figures(role)), ~np.isin(kinds, [*HELD, TOTAL])
    whole, worth = np.nansum(values[kinds != TOTAL]), "whose value the file does not give"
    if whole and not np.isnan(values[unpriced]).all():
        worth = f"with {np.nansum(values[unpriced]) / whole:.2%} of the market value"
    parts = [f"{np.sum(kinds == x):,} for {x} ({named(x)})" for x in dict.fromkeys(kinds[unpriced])]
    text = f"{count(int(unpriced.sum()), 'row')} {worth}: {'; '.join(parts)}"
    require(
        np.isin(kinds, HELD).any(),
        f"{table.source} has nothing that can be priced, in {text}. If it has what they lack "
        "under other headers, name those with ::map=THEIRS:ours.",
    )
    if parts:
        young = " A linked bond that is newly issued may still pass for a plain one." * (
            FACTORED in kinds
        )
        warn(f"{table.source}: what cannot be priced is left out. That is {text}.{young}")


def _warn_of_several_funds(export: Export, kinds: np.ndarray) -> None:
    table = export.table
    is_security = np.isin(kinds, HELD) | np.strings.startswith(kinds, "bonds")
    funds = [*dict.fromkeys(map(as_text, export.cells("fund")[is_security]))]
    if len(funds) > 1:
        header = table.header[export.places("fund")[0]]
        warn(
            f"{table.source} adds up {len(funds)} funds: {some_of(funds, 3)}. To see each, group by "
            f"{header!r}."
        )
    elif np.nansum(export.figures("weight")[is_security]) > _MOST_WEIGHT:
        warn(
            f"{table.source}: its weights sum to over 150%, so it may add up several funds or dates."
        )


def _type_columns(export: Export) -> list[int]:
    """Those that a book would read."""
    header = export.table.header
    return [at for at in export.places("type") if key_of(header[at]) in ("type", "tradetype")]


def _spell_out_symbols(export: Export) -> None:
    """In a book with types of its own, an option's symbol fills its blank terms."""
    table, column = export.table, export.places("symbol", "underlying")[:1]
    codes, symbols = table.columns[column[0]] if column else Cells.same("", len(table))
    terms = [*map(option_terms, symbols)]
    if not any(terms):
        return
    if "id" not in export.columns:
        table.add("id", Cells.of(unique(export.first_filled(column))))
    for name in _OPTION_TERMS:
        others = symbols if name == "underlying" else [""] * len(symbols)
        derived = np.array([own.get(name, x) for own, x in zip(terms, others, strict=True)], object)
        places = (_type_columns(export) if name == "type" else export.places(name))[:1]
        stated = export.first_filled(places * (places != column))
        is_blank = np.isin([key_of(as_text(cell)) for cell in stated], ["", *_ANY_OPTION])
        cells = Cells.of([*np.where(is_blank, derived[codes], stated)])
        table.columns[places[0] if places else table.add(name, cells)] = cells
    if "symbol" in export.columns:
        del table.header[column[0]], table.columns[column[0]]


def _is_export(export: Export, types: Collection[str]) -> bool:
    """A book has types that we know, and ids or options' symbols."""
    table, roles, known = export.table, export.columns.keys(), {*types, *_ANY_OPTION}
    if not is_export_header(table.header):
        return False
    stated = {as_text(cell) for at in _type_columns(export) for cell in table.columns[at].distinct}
    keys = {*map(key_of, stated)} - {""}
    if "id" not in roles and "market_value" in roles and keys <= _HELD_TYPES:
        return True
    if "id" not in roles:
        symbols = export.cells("symbol", "underlying")
        is_book = keys - _HELD_TYPES or any(map(option_terms, {*symbols}))
        return not (keys and keys <= known and is_book)
    if keys:
        return not keys & known and any(class_named(text, "") for text in stated)
    return bool(roles & {"symbol", "identifier", "market_value"}) and "strike" not in roles


def as_trades(table: Table, types: Collection[str]) -> Table:
    """``types`` are the keys of those that a book may have."""
    export = Export(table)
    if not _is_export(export, types):
        _spell_out_symbols(export)
        return table
    require(
        table.origin.table is not None or not _NOT_POSITIONS.search(table.title),
        f"{table.source}: its table {table.title!r} does not seem to hold positions. If it does, "
        f"give the file as {table.advice('table', table.title)}.",
    )
    export.match_phrases()
    export.clear_placeholders()
    export.learn(export.places(*FIGURES))
    # Dates that are not used may still show which way all are written.
    orders = date_orders(cell for cells in table.columns for cell in cells.distinct[:_SAMPLE])
    if len(orders) == 1 and not table.dialect.date_order:
        table.dialect = dataclasses.replace(table.dialect, date_order=orders[0])
    # A summary is followed by its lots.
    details = np.strings.lower(export.cells("detail").astype(str))
    if "summary" in details:
        table.keep(np.flatnonzero(details != "lot"))
    holdings = _holdings(export)
    kinds = _kinds(holdings, export.market_values())
    kinds = np.where(_are_factored(export, holdings, kinds), FACTORED, kinds)
    _report_left_out(export, holdings, kinds)
    _warn_of_several_funds(export, kinds)
    table.keep(held := np.flatnonzero(np.isin(kinds, HELD)))
    as_book(export, [holdings[at] for at in held], kinds[held])
    return table
