"""From the positions that can be priced to the columns of a book."""

import collections
import functools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from jaxrisk._errors import count, some_of
from jaxrisk._warnings import note, warn
from jaxrisk.io.layouts._contracts import option_terms
from jaxrisk.io.layouts._export_columns import Export, unique
from jaxrisk.io.layouts._export_money import money_of
from jaxrisk.io.layouts._holding_kinds import Holding, market_of
from jaxrisk.io.layouts._publishers import publisher_of
from jaxrisk.io.tables._cells import Cell, Percent, as_text, key_of
from jaxrisk.io.tables._table import Cells

# The other columns describe the positions, and are not for valuing them.
_CARRIED_OVER = {"side", "buysell", "longshort", "action", "vol", "dividendyield", "curve"}
_RENAMED = {"yieldmethod": "yield_method", "convention": "convention"}
_RENAMED |= dict.fromkeys(("direction", "positiondirection", "positionside"), "side")
_BOND_TERMS = {"convention", "frequency", "daycount", "calendar", "settlementdays", "yieldmethod"}
_CALLS = re.compile(r"callable|call ?date|(first|next) ?call|put ?date", re.IGNORECASE)
_TIED_UP = re.compile(r"pledged|locked|discrepant|unsettled|\bT1\b", re.IGNORECASE)
_SHORT = {"short", "sell", "s"}
_SIDES = {"long", "l", "buy", "b", *_SHORT}
# A symbol with none, or with one of Bloomberg's for the United States, is American.
_EXCHANGE = re.compile(
    r"^[A-Z]{3,4}:|(\.[A-Z]{2,3}|\.[LT]| (?!U)[A-Z]{2}|:x\w{3})(?= ?(?i:equity)?$)"
)
_LEAST_PERCENT = 0.25

Terms = dict[str, np.ndarray]


def _prices(export: Export) -> np.ndarray:
    """Some brokers give a short position's price its sign."""
    prices, figures = export.amounts("price"), export.figures("price")
    return np.where((figures < 0) & (export.figures("quantity") < 0), -figures, prices)


def _shares(export: Export, holdings: Sequence[Holding], applies: np.ndarray) -> Terms:
    """Two exchanges may give one ticker to different firms, which must not share a price."""
    firms, first = export.cells("name", "identifier", "local_currency"), dict[str, Cell]()
    codes = export.cells("identifier", "local_currency")
    names, doubles = np.full(len(holdings), "", object), []
    for row in np.flatnonzero(applies).tolist():
        names[row] = symbol = holdings[row].symbol or holdings[row].identifier
        if first.setdefault(symbol, firms[row]) != firms[row] and codes[row]:
            names[row] = f"{symbol} {as_text(codes[row])}"
            doubles.append(names[row])
    if doubles:
        note(
            f"{export.table.source}: tickers that two firms share need prices as {some_of(doubles)}."
        )
    return {
        "type": np.full(len(holdings), "stock", object),
        "underlying": names,
        "quantity": export.cells("quantity", "notional"),
        "contract_size": export.cells("contract_size"),
    }


def _options(export: Export, holdings: Sequence[Holding], applies: np.ndarray) -> Terms:
    """A cell that is filled in stays, and the symbol gives the rest."""
    names = "underlying", "strike", "maturity", "exercise", "contract_size"
    terms = {name: export.cells(name) for name in names}
    terms["type"] = np.array([one.option_type for one in holdings], object)
    for row in np.flatnonzero(applies).tolist():
        symbol = holdings[row].contract or holdings[row].symbol
        underlying = as_text(terms["underlying"][row]) or symbol.partition(" ")[0]
        for name, cell in option_terms(symbol, underlying).items():
            terms[name][row] = terms[name][row] or cell
        # Some symbols count the strike in thousandths, with no leading zeros to show it.
        named = {*map(float, re.findall(r"\d+\.?\d*", holdings[row].name))}
        strike = export.table.any_number(terms["strike"][row]).value
        if strike not in named and strike / 1000 in named:
            terms["strike"][row] = strike / 1000
    return terms | {"quantity": export.cells("quantity", "notional")}


def _in_percent(cell: Cell) -> Cell:
    if isinstance(cell, str):
        return cell + "%" * cell.strip()[-1:].isdigit()
    return cell if isinstance(cell, Percent) else Percent(cell / 100)


def _bonds(
    export: Export, holdings: Sequence[Holding], applies: np.ndarray, currencies: np.ndarray
) -> Terms:
    """A bare coupon is a percentage, unless all are too small for that."""
    table, coupons = export.table, export.cells("coupon")
    is_marked = any("%" in table.header[at] for at in export.places("coupon"))
    if is_marked or np.nanmax(export.figures("coupon"), initial=0) >= _LEAST_PERCENT:
        coupons = np.array([*map(_in_percent, coupons)], object)
    terms = {
        "type": np.full(len(table), "bond", object),
        "notional": export.amounts("notional", "quantity"),
        "coupon": coupons,
        "start": export.cells("start"),
        "maturity": export.cells("maturity"),
    }
    if (is_named := applies & (terms["maturity"] == "")).any():
        for name in ("coupon", "maturity"):
            named = np.array([getattr(one, name) for one in holdings], object)
            terms[name] = np.where(terms[name] == "", named, terms[name])
        note(f"{table.source}: the terms of {count(is_named.sum(), 'bond')} are taken from names.")
    for name, value in publisher_of(table.header).terms.items():
        terms[name] = np.full(len(table), value, object)
    for at, header in enumerate(table.header):
        if _CALLS.search(header) and (applies & table.filled(at)).any():
            warn(
                f"{table.source}: column {header!r} is not used, and bonds are taken to run to maturity."
            )
    if {"convention", "daycount"} & {*map(key_of, table.header)}:
        return terms
    conventions = np.array([*map(market_of, holdings, currencies)], object)
    counts = collections.Counter(conventions[applies])
    listed = ", ".join(f"{n:,} as {name or 'a book does by default'}" for name, n in counts.items())
    (warn if "" in counts else note)(
        f"{table.source} does not say how its bonds accrue, so they are taken to pay fixed coupons to "
        f"maturity: {listed}. To say so yourself, add ::set=convention:NAME or ::set=frequency:12M."
    )
    return terms | {"convention": conventions}


def _is_side(key: str, words: set[str]) -> bool:
    """A column of S alone may be of shares."""
    is_named = key in _CARRIED_OVER or key in _RENAMED
    return not is_named and words <= _SIDES and bool(words & _SHORT) and words != {"s"}


def _is_not_zero(cell: Cell) -> bool:
    return bool(re.search("[1-9]", as_text(cell)))


def _carried_over(export: Export, kinds: np.ndarray) -> Terms:
    """Terms that the file has under our names, or that its options give. The rest are reported."""
    table, terms, unused = export.table, {}, []
    # Beside a share, a dividend yield only describes it.
    only_for = dict.fromkeys(_BOND_TERMS, "bond") | {"dividendyield": "option"}
    for at in sorted({*range(len(table.header))} - {*export.places(*export.columns)}):
        key = key_of(header := table.header[at])
        sides = {key_of(as_text(cell)) for cell in table.columns[at].distinct} - {""}
        if _is_side(key, sides) and "side" not in terms:
            terms["side"] = export.first_filled([at])
        elif key and key in {*_CARRIED_OVER, *_RENAMED, *_BOND_TERMS, *export.told}:
            applies = kinds == only_for.get(key, kinds)
            terms[_RENAMED.get(key, header)] = np.where(applies, export.first_filled([at]), "")
        else:
            unused.append(at)
            if _TIED_UP.search(header) and table.columns[at].where(_is_not_zero).any():
                warn(
                    f"{table.source}: column {header!r} is not used. Add it to a quantity that omits it."
                )
    table.warn_unused([*unused, *export.places("yield")])
    return terms


def _warn_of_exchanges(source: str, symbols: Iterable[str]) -> None:
    examples = {(found[0] if (found := _EXCHANGE.search(x)) else ""): x for x in symbols}
    if len(examples) > 1:
        warn(
            f"{source} gives no currencies, but its symbols seem to be of several exchanges, like "
            f"{some_of(examples.values(), 3)}. Add a currency column, or if all their prices are in "
            "one, say so like ::set=currency:USD."
        )


def as_book(export: Export, holdings: Sequence[Holding], kinds: np.ndarray) -> None:
    """The table's own columns are set aside, for grouping results."""
    table, money = export.table, money_of(export, kinds)
    symbols, codes = np.array([one.symbol for one in holdings], object), export.cells("identifier")
    labels = np.where(((kinds == "bond") | (symbols == "")) & (codes != ""), codes, symbols)
    labels, ids = np.where(labels == "", export.cells("name"), labels), export.cells("id")
    columns = {
        "id": np.where(ids != "", ids, np.array(unique(labels), object)),
        "price": np.where(money.is_converted, "", _prices(export)),
        "currency": money.own,
    }
    bonds = functools.partial(_bonds, currencies=money.own)
    for kind, terms_of in (("stock", _shares), ("option", _options), ("bond", bonds)):
        if (applies := kinds == kind).any():
            for name, cells in terms_of(export, holdings, applies).items():
                columns[name] = np.where(applies, cells, columns.get(name, ""))
    columns |= _carried_over(export, kinds)
    if export.places("symbol", "identifier") and not (money.own != "").any():
        _warn_of_exchanges(table.source, symbols[kinds == "stock"])
    values = export.market_values()
    table.stated_values = None if np.isnan(values).all() else (values, money.of_value)
    table.set_aside |= dict(zip(table.header, table.columns, strict=True))
    columns = {name: cells for name, cells in columns.items() if (cells != "").any()}
    table.header, table.columns = [*columns], [Cells.of([*cells]) for cells in columns.values()]
