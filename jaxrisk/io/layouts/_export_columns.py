"""The columns of a fund's or a broker's positions, by what they mean."""

import collections
import functools
import itertools
import re
from collections.abc import Iterable, Sequence

import numpy as np

from jaxrisk._errors import InputError, some_of
from jaxrisk._warnings import note
from jaxrisk.io.layouts._publishers import places_by_role, roles_in, word_of
from jaxrisk.io.tables._cells import Cell, Row, as_text, key_of, words_of
from jaxrisk.io.tables._guesses import share_of_products
from jaxrisk.io.tables._mapping import Looked, name_to_map
from jaxrisk.io.tables._money import split_currency, without_currency
from jaxrisk.io.tables._source import pairs_in
from jaxrisk.io.tables._table import Cells, Table

FIGURES = "quantity", "notional", "price", "market_value", "weight", "coupon", "yield"
_LONGEST_HEADER, _SAMPLE = 60, 200
_THING = r"(securit(y|ies)|instrument|investment|holding|asset|product|share|stock|scrip|bond)"
_PHRASES = {
    "market_value": r"\b(market|mkt|fair|closing|current|present)\b.*\bval(ue|uation)?\b",
    "price": r"\b(market|mkt|last|latest|close|closing|current)\b.*\b(price|px)\b",
    "quantity": r"^(?!.*\b(price|value|type|traded)\b)"
    r"(((no|number|total|avail\w*|open|current) (of )?)?(shares|units)\b|"
    r".*\b(quantity|qty)\b|\w+ (shares|units)$)",
    "symbol": rf"\b(ticker|symbol)$|^({_THING} )?code$|^scrip$",
    "identifier": rf"\b(isin|cusip|sedol)\b|^{_THING} (id|identifier|no|number)$",
    "name": rf"^name of\b|\b({_THING}|issuer?|scheme|fund) (name|desc\w*)$|^{_THING}s?$|^issuer$",
    "class": rf"^{_THING} (\w+ )?(type|class|category)$|^(type|class) of {_THING}",
    "sector": r"\b(sector|industry)\b",
    "coupon": r"^coupon (rate|in)\b|^interest rate$",
    "maturity": r"^(final|stated|legal) maturity|^maturity d",
}
"""For a role that no listed word fills. The first that matches counts."""
_HINTS = {
    "quantity": r"\b(quantity|qty|shares|units|nominal)\b",
    "price": r"\b(price|px|nav|last|close|rate)\b",
    "market_value": r"\b(val|value|valuation|amount|balance|total)\b",
}
"""These count only where the figures agree."""
_DERIVED = re.compile(
    r"\b(percent\w*|pct|weight\w*|change|chg|gain|loss|cost|prev\w*|prior|time|currency|average|avg|"
    r"purchased?|book|dirty|outstanding|in issue|pledged|bought|sold|buy|sell|bid|ask|deliver\w*|"
    r"order|filled|lot|min|max|underlying|(?<!maturity )date)\b"
)
_OF_A_FUND = re.compile("(fund|etf)(ticker|name|code|id)?")
_IS_A_CHANGE = re.compile(r"\+ ?/ ?-|±|Δ")
_CLOSE_MARK = re.compile(r"^C(?=\d)")  # A last price that is the close of the day before.
_IN_BRACKETS = re.compile(r"(?<=\S) ?[(\[][^()\[\]]*[)\]]$")
_SCALES = {
    r"\bla(kh|c)s?\b": 1e5,
    r"\bcr(ores?)?\b": 1e7,
    r"000|thousand|千": 1e3,
    r"[万萬]": 1e4,
    r"million|\bmn\b": 1e6,
}
ISIN, _TICKER = re.compile(r"[A-Z]{2}[A-Z\d]{9}\d"), re.compile(r"[A-Z]{1,5}([. /][A-Z]{1,2})?")


def _mostly(pattern: re.Pattern[str], cells: Sequence[Cell]) -> bool:
    return 2 * sum(bool(pattern.fullmatch(as_text(x))) for x in cells[:_SAMPLE]) > len(
        cells[:_SAMPLE]
    )


def _is_plain(header: str) -> bool:
    is_short = len(header.partition("\n")[0]) < _LONGEST_HEADER
    return is_short and not (_DERIVED.search(words_of(header)) or _IS_A_CHANGE.search(header))


@functools.lru_cache(4096)
def _word(header: str) -> str:
    """What stands in brackets, or on a second line, gives a unit or a translation."""
    text, roles = without_currency(header), roles_in("held")
    shorter = _IN_BRACKETS.sub("", text), *text.splitlines()[:1]
    words = map(word_of, (text, *shorter * _is_plain(header)))
    word = next((word for word in words if word in roles), "") * (not _IS_A_CHANGE.search(header))
    return "weight" if roles.get(word) == "market_value" and "%" in header else word


@functools.lru_cache(4096)
def _phrased(header: str) -> str:
    text, is_plain = words_of(without_currency(header)), _is_plain(header) and "%" not in header
    parts = {roles_in("held").get(word_of(part)) for part in header.split("/")} - {None}
    if is_plain and parts and parts <= {"quantity", "notional"}:  # Like Par Value/Contracts.
        return "quantity"
    return next((role for role, x in _PHRASES.items() if is_plain and re.search(x, text)), "")


def _meaning(header: str) -> str | None:
    role = roles_in("held").get(_word(header)) or _phrased(header)
    return {"identifier": "symbol", "id": "symbol", "notional": "quantity"}.get(role, role) or None


POSITIONS = Looked(
    _meaning,
    {"quantity": "count", "symbol": "code"},
    stand_ins={"symbol": "name"},
    likes={"price": "price", "market_value": "value"},
    remedies={
        "weight": "It has weights and no quantities. Add a column quantity: the portfolio's value "
        "times the weight, over the price."
    },
)


def _amount(cell: Cell) -> Cell:
    return split_currency(_CLOSE_MARK.sub("", cell) if isinstance(cell, str) else cell)[0]


def is_export_header(row: Row) -> bool:
    roles = {_meaning(as_text(cell)) for cell in row}
    return bool(roles & {"symbol", "name"}) and "quantity" in roles


def unique(names: Iterable[Cell]) -> list[Cell]:
    """A symbol comes again for each account or lot."""
    seen, ids = collections.Counter[str](), list[Cell]()
    for name in map(as_text, names):
        seen[name] += 1
        ids.append(name + f" #{seen[name]}" * (seen[name] > 1))
    return ids


class Export:
    """A table, with each role's ``columns``, the preferred first, and the keys that options have ``told``."""

    def __init__(self, table: Table) -> None:
        self.table, self._parsed = table, dict[Cell, float]()
        self.columns = places_by_role(roles_in("held"), [*map(_word, table.header)])
        names = *pairs_in(table.origin, "set"), *pairs_in(table.origin, "map").values()
        self.told = {*map(key_of, names)}

    def _agreeing(self, found: dict[str, list[int]]) -> dict[str, list[int]]:
        """The quantity, price and value that most rows show to belong together, if any do."""
        header, taken = self.table.header, self.places(*self.columns)
        free = [at for at, text in enumerate(header) if at not in taken and _is_plain(text)]
        listed = self.places("quantity", "notional"), *(self.places(x)[:1] for x in [*_HINTS][1:])
        choices = [
            own or [*found[role], *(at for at in free if re.search(hint, words_of(header[at])))]
            for own, (role, hint) in zip(listed, _HINTS.items(), strict=True)
        ]
        self.learn(columns := {*itertools.chain(*choices)})
        figures = {at: self._numbers(self.first_filled([at])[:_SAMPLE]) for at in columns}
        shares = {
            own: share_of_products(*map(figures.__getitem__, own))
            for own in itertools.product(*choices)
            if len({*own}) == len(own)
        }
        best = max(shares, key=shares.__getitem__, default=())
        is_shown = best and shares[best] > 0.5
        return {role: [at] for role, at in zip(_HINTS, best, strict=True)} if is_shown else {}

    def _find_fund(self) -> None:
        """A column of funds is of those that hold, and not that are held, if one has several codes."""
        codes = self.cells("identifier", "symbol", "name")
        for at, header in enumerate(self.table.header):
            if _OF_A_FUND.fullmatch(key_of(header)):
                funds = self.table.columns[at]
                if len({*zip(funds.codes, codes, strict=True)}) > len(funds.distinct) > 1:
                    self.columns.setdefault("fund", []).append(at)

    def match_phrases(self) -> None:
        """A role that is still empty takes the column that seems to have it, by its header or its cells."""
        self._find_fund()
        table, taken = self.table, self.places(*self.columns)
        found = collections.defaultdict(list)
        for at in (at for at in range(len(table.header)) if at not in taken):
            are_isins = _mostly(ISIN, table.columns[at].distinct)
            found["identifier" if are_isins else _phrased(table.header[at])].append(at)
        for role in ("symbol", "identifier", "name"):
            # A fund repeats its own name and ticker in each row.
            sizes = {at: len(table.columns[at].distinct) for at in found[role]}
            varied = [at for at in sizes if sizes[at] > 1 or len(table) == 1]
            found[role] = sorted(varied, key=lambda at: -sizes[at])[:1]
        for at in self.places("identifier"):
            if _mostly(_TICKER, table.columns[at].distinct):
                self.columns.setdefault("symbol", [at])
        found |= self._agreeing(found)
        self.columns.get("quantity", []).sort(key=lambda at: at not in found["quantity"])
        own = {
            role: places
            for role, places in found.items()
            if role and role not in self.columns and len(places) == 1 and places[0] not in taken
        }
        if own:
            listed = ", ".join(f"{table.header[at]!r} for {role}" for role, (at,) in own.items())
            note(f"{table.source}: taking {listed}. To change that, add ::map=THEIRS:ours.")
        self.columns |= own
        if not self.places("quantity", "notional") and (counts := found["quantity"]):
            option = table.advice("map", f"{name_to_map(table.header, counts[0])}:quantity")
            raise InputError(
                f"{table.source} has {some_of([repr(table.header[at]) for at in counts])}. Choose "
                f"the one with all that is held, like {option}."
            )

    def clear_placeholders(self) -> None:
        """Among ISINs, a position's word like Unassigned stands for none."""
        is_held = self.cells("notional", "quantity") != ""
        for at in self.places("identifier"):
            if _mostly(ISIN, (codes := self.table.columns[at]).distinct):
                is_word = codes.where(lambda cell: as_text(cell).isalpha())
                self.table.columns[at] = Cells.of(
                    [*np.where(is_held & is_word, "", codes.by_row())]
                )

    def places(self, *roles: str) -> list[int]:
        return [at for role in roles for at in self.columns.get(role, ())]

    def first_filled(self, places: Sequence[int]) -> np.ndarray:
        cells = np.full(len(self.table), "", object)
        for at in places[::-1]:
            cells = np.where(self.table.filled(at), self.table.columns[at].by_row(), cells)
        return cells

    def cells(self, *roles: str) -> np.ndarray:
        """In each row, the first that is filled in, of the best column for each role."""
        return self.first_filled([at for role in roles for at in self.places(role)[:1]])

    def amounts(self, *roles: str) -> np.ndarray:
        """The same, with no currency beside them."""
        return Cells.of([*self.cells(*roles)]).map(_amount).by_row()

    def learn(self, places: Iterable[int]) -> None:
        """Settle the decimal mark."""
        cells = (cell for at in places for cell in self.table.columns[at].distinct[:_SAMPLE])
        self.table.learn(labels=map(_amount, cells))
        self._parsed.clear()

    def _numbers(self, cells: np.ndarray) -> np.ndarray:
        for cell in {*cells} - self._parsed.keys():
            self._parsed[cell] = self.table.any_number(_amount(cell)).value
        return np.array([self._parsed[cell] for cell in cells], float)

    def figures(self, *roles: str) -> np.ndarray:
        """NaN for what is no number. The book's reader refuses those that it needs."""
        return self._numbers(self.cells(*roles))

    def market_values(self) -> np.ndarray:
        """In whole units, whatever their header counts in."""
        header = "".join(self.table.header[at] for at in self.places("market_value")[:1]).lower()
        scale = next((size for x, size in _SCALES.items() if re.search(x, header)), 1.0)
        return scale * self.figures("market_value")
