"""Reading one file of a curve's history, or of fixings."""

import dataclasses
import re
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

import numpy as np

from jaxrisk._errors import InputError, count, require, require_choice, some_of
from jaxrisk._warnings import note, warn
from jaxrisk.dates._days import day_number
from jaxrisk.dates._tenor import Tenor, find_tenors, parse_tenor, split_named_tenor
from jaxrisk.io.layouts._curve_columns import (
    CONTRACT_YEARS,
    Pillar,
    contract_tenor,
    find_pillars,
    nature_of,
    one_curve,
)
from jaxrisk.io.layouts._curve_futures import read_futures
from jaxrisk.io.layouts._dated import (
    Dated,
    date_parts,
    find_dated_head,
    is_date_header,
    is_observation,
    read_dated,
    with_dates,
)
from jaxrisk.io.layouts._discount_factors import zero_rates_of_factors
from jaxrisk.io.layouts._joining import Observations, join
from jaxrisk.io.layouts._one_day import as_history
from jaxrisk.io.layouts._one_day_head import find_one_day_head, holds_dates
from jaxrisk.io.layouts._publishers import coded_name, find_code, role_of
from jaxrisk.io.layouts._tenor_columns import plain_number, respelt, tenor_unit
from jaxrisk.io.layouts._tracks import Track, read_rates, tracks_of
from jaxrisk.io.tables._cells import Row, as_text, key_of
from jaxrisk.io.tables._mapping import Looked, likely_header
from jaxrisk.io.tables._numbers import split_unit
from jaxrisk.io.tables._read_table import Head, read_table
from jaxrisk.io.tables._source import UNITS, Dialect, Readable, Source, pairs_in
from jaxrisk.io.tables._table import Table
from jaxrisk.market._names import UNNAMED
from jaxrisk.market.series._series import Series

FACTORS, PERIODS = "discount", {"annual": 1, "semiannual": 2}
"""The kinds of file whose quotes have been turned into continuous zero rates."""
_FIRST_ROWS = 20
_NO_TENORS = "If {rising} counts years, months or calendar days, say so like ::map={rising}:years."


class CurveFile(NamedTuple):
    """``stated_kind`` is par or zero if the file says which its rates are, or else one of those two, or the
    convention of its futures.

    ``faults`` has the bad cells by day.
    """

    dated: Dated
    quotes: list[tuple[Tenor, Observations]]
    stated_kind: str
    faults: dict[int, str]


_COMPOUNDS = {
    "semiannual": r"semi.?annual",
    "annual": r"annual(ly)? compound|compounded annually|annual effective|effective annual",
}


def stated_unit(rate_unit: str | None) -> str:
    if rate_unit is None:
        return ""
    require_choice("`rate_unit`", rate_unit, ("percent", "decimal"))
    return UNITS[rate_unit]


def has_tenors(rows: Sequence[Row], head: Head) -> bool:
    header = [*map(as_text, rows[head.header])]
    if not date_parts(header) and any(tenor_unit(x) for x in header if not is_date_header(x)):
        return True
    above = [as_text(cell) for row in rows[: head.first] for cell in row[1:]]
    first = rows[head.first : head.first + _FIRST_ROWS]
    texts = {*above, *header, *(cell for row in first for cell in row if isinstance(cell, str))}
    return any(plain_number(text) is not None for text in header[1:]) or any(
        parse_tenor(split_unit(text)[0])
        or split_named_tenor(text)[1]
        or find_tenors(respelt(text))
        or contract_tenor(text)
        or ((code := find_code([text])) and code[0].says)
        for text in texts
    )


def sheet_nature(name: str, rows: Sequence[Row]) -> frozenset[str]:
    head = find_dated_head(rows)
    titles = (as_text(cell) for row in rows[: head.header if head else 0] for cell in row)
    return nature_of(" | ".join([name, *titles]))


def _may_be_a_yield(track: Track) -> bool:
    """Like ``10 Yaer`` or ``Long-term``: a point of the curve whose tenor cannot be read."""
    texts = track.texts
    return (
        any(re.match(r"\d|long\b", text, re.IGNORECASE) for text in texts)
        and not any(map(find_tenors, texts))
        and nature_of(" | ".join(texts)) <= {"par", "zero"}
    )


def _leave_out(table: Table, tracks: Sequence[Track], columns: Sequence[int]) -> None:
    names = {
        f"{track.name} ({track.texts[1]})"
        if track.texts[1:] and not track.keys
        else track.name: track
        for track in tracks
        if table.filled(track.column)[track.rows].any()
    }
    table.unused += names
    doubtful = [name for name, track in names.items() if _may_be_a_yield(track)]
    others = [name for name in names if name not in doubtful]
    for say, own, remedy in (
        (warn, doubtful, " Head it like 30Y, or choose the others with ::columns=."),
        (note, others, ""),
    ):
        if own:
            say(
                f"{table.source}: {count(len(own), 'column')} left out, as no tenor of this curve: "
                f"{some_of(own, 12)}.{remedy}"
            )
    table.warn_unused(columns)


def _nature(dated: Dated, curve: Sequence[Pillar]) -> frozenset[str]:
    """What the columns say of themselves, else what the title says."""
    table = dated.table
    nature = frozenset().union(*(pillar.nature for pillar in curve)) or nature_of(dated.title)
    if table.origin.kind is None:
        if "forward rates" in nature:
            raise InputError(
                f"{table.source} holds forward rates, and a curve needs par yields or zero rates. Choose "
                f"those with ::sheet= or ::columns=. If these are zero rates after all, give the "
                f"file as {table.advice('kind', 'zero')}."
            )
        for what in sorted(nature & {"real", "forward", "spreads or changes"}):
            warn(f"{table.source} calls its rates {what}, but they are used as nominal yields.")
    return nature


def _compounding(dated: Dated, curve: Sequence[Pillar], kind: str) -> str:
    """That of zero rates, unless it is continuous: by the option, the publisher, a header or the title."""
    table, given = dated.table, dated.table.origin.kind
    if (key := key_of(given or "")) in PERIODS:
        return key
    if dated.publisher.kind and kind != "par":
        require(given in (None, "zero"), f"{table.source} holds zero rates. Drop its kind.")
        return dated.publisher.kind
    if (given or kind) != "zero":
        return ""
    header, title = " ".join(curve[0].track.texts).lower(), dated.title.lower()
    said = (name for x in (header, title) for name, own in _COMPOUNDS.items() if re.search(own, x))
    if compounding := next(said, ""):
        note(f"{table.source} says that its zero rates have {compounding} compounding.")
    elif not given and re.search("annuali[sz]ed", header):
        warn(
            f"{table.source} calls its zero rates annualised, and they are taken to compound "
            f"continuously. To settle that, give it as {table.advice('kind', 'annual', 'zero')}."
        )
    return compounding


def _above_any_dates(rows: Sequence[Row]) -> Head | None:
    """A long table's dates may stand in any column, under any header."""
    if (at := likely_header(rows)) is None:
        return None
    columns = zip(*(row for row in rows[at + 1 :] if len(row) == len(rows[at])), strict=True)
    dates = [own for own in columns if holds_dates(own[:_FIRST_ROWS])]
    return Head(at, at + 1) if len(dates) == 1 else None


def find_curve_head(rows: Sequence[Row]) -> tuple[Head, bool] | None:
    """With whether it is that of one day's curve."""
    dated = find_dated_head(rows) or _above_any_dates(rows)
    dated = dated if dated and has_tenors(rows, dated) else None
    is_by_parts = dated and date_parts(rows[dated.header])
    if not is_by_parts and (one_day := find_one_day_head(rows, may_be_dates=not dated)):
        return one_day, True
    return (dated, False) if dated else None


def _meaning(header: str) -> str | None:
    is_tenor = parse_tenor(header) or tenor_unit(header)
    return role_of(header, ("date", "value")) or ("tenor" if is_tenor else None)


CURVES = Looked(_meaning, {"tenor": "points"}, {"tenor": _NO_TENORS})


def _read_dated(readable: Readable, dialect: Dialect, undated: Callable[[], int | None]) -> Dated:
    source, is_one_day = Source.of(readable), False
    added = pairs_in(source, "set")
    stated = [day_number(added.pop(name)) for name in [*added] if is_date_header(name)]

    def find(rows: Sequence[Row]) -> Head | None:
        nonlocal is_one_day
        head, is_one_day = find_curve_head(rows) or (None, False)
        return head

    table = read_table(
        dataclasses.replace(source, set=added or None),
        dialect,
        find,
        is_observation,
        "a date and tenors such as 3M and 10 Yr, or with one day's tenors under it",
        ("kind", "unit", "columns", "discount"),
        sheet_nature,
        CURVES,
    )
    table.origin = source
    require(is_one_day or not stated, f"{source} has dates of its own. Drop the date that is set.")
    return (
        as_history(table, undated, min(stated, default=None))
        if is_one_day
        else Dated(with_dates(table))
    )


def read_curve_file(
    source: Readable, dialect: Dialect, default_unit: str, undated: Callable[[], int | None]
) -> CurveFile:
    """``undated`` gives the day of a curve that shows none."""
    dated = _read_dated(source, dialect, undated)
    table, (tracks, unused) = dated.table, tracks_of(dated, is_curve=True)
    pillars = find_pillars(dated, tracks)
    require(
        pillars,
        f"{table.source} has no series with one tenor among {some_of([t.name for t in tracks], 8)}. "
        "Head each like 3M or 10 Yr.",
    )
    curve = one_curve(dated, pillars)
    nature, taken = _nature(dated, curve), {id(pillar.track) for pillar in curve}
    others = [track for track in tracks if id(track) not in taken]
    _leave_out(table, others, unused)
    kind, faults = FACTORS, dict[int, str]()
    if futures := [pillar for pillar in curve if pillar.tenor.years >= CONTRACT_YEARS]:
        (kind, quotes) = read_futures(dated, futures)
        swaps = [x for x in curve if x.tenor.years < CONTRACT_YEARS]
        own = read_rates(dated, [x.track for x in swaps], default_unit, faults) if swaps else []
        quotes += [(x.tenor, rate) for x, rate in zip(swaps, own, strict=True) if not rate.is_empty]
        require(quotes, f"{table.source} has no future that is still to start.")
        return CurveFile(dated, quotes, kind, faults)
    rates = zero_rates_of_factors(dated, curve, "discount factors" in nature, default_unit, faults)
    if rates is None:
        kind = min(nature & {"par", "zero"}, default="")
        rates = read_rates(dated, [pillar.track for pillar in curve], default_unit, faults)
        if compounding := _compounding(dated, curve, kind):
            kind, n = compounding, PERIODS[compounding]
            rates = [own._replace(values=n * np.log1p(own.values / n)) for own in rates]
    quotes = [(pillar.tenor, own) for pillar, own in zip(curve, rates, strict=True)]
    quotes = [(tenor, own) for tenor, own in quotes if not own.is_empty]
    require(quotes, f"{table.source} has dates but no values.")
    return CurveFile(dated, quotes, kind, faults)


def by_tenor(quotes: Iterable[tuple[Tenor, Observations]]) -> dict[str, Series]:
    """Joined, from the shortest, each under its first spelling."""
    labels: dict[float, str] = {}
    parts: dict[str, list[Observations]] = {}
    for tenor, own in quotes:
        parts.setdefault(labels.setdefault(tenor.years, tenor.label), []).append(own)
    return {label: join(label, parts[label]) for _, label in sorted(labels.items())}


def index_name(track: Track) -> str:
    keys = sorted(track.keys, key=lambda key: parse_tenor(key) is not None)
    return coded_name(track.texts) or " ".join(keys) or split_unit(track.name)[0]


def read_fixings_in(dated: Dated, name: str, default_unit: str) -> dict[str, Observations]:
    tracks, unused = tracks_of(dated)
    dated.table.warn_unused(unused)
    labels = [*map(index_name, tracks)]
    if len({track.column for track in tracks}) > 1:
        labels = [
            f"{label} {split_unit(track.name)[0]}" if track.keys else label
            for label, track in zip(labels, tracks, strict=True)
        ]
    require(
        labels and len(set(labels)) == len(labels),
        f"{dated.table.source} needs one column for each index, with different headers.",
    )
    if name != UNNAMED:
        lone = len(labels) == 1 and not split_named_tenor(labels[0])[1]
        labels = [name] if lone else [f"{name} {label}" for label in labels]
    return dict(zip(labels, read_rates(dated, tracks, default_unit), strict=True))


def read_fixings_table(source: Readable, dialect: Dialect) -> Dated:
    return read_dated(source, dialect, "one column for each index")
