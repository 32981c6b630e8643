"""Reading spreads, pools, tranche quotes, firms and rating tables."""

import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from jaxrisk._errors import require, some_of, warn
from jaxrisk.dates._tenor import Tenor, parse_tenor
from jaxrisk.io._book import read_named_columns
from jaxrisk.io._book_columns import ProductReader
from jaxrisk.io._dated import (
    NamedSources,
    Observations,
    by_name,
    is_date_header,
    join_columns,
    read_days,
)
from jaxrisk.io._grids import Cell, Source
from jaxrisk.io._numbers import split_unit
from jaxrisk.io._table import Dialect, Table, as_text, is_data, key_of, read_table
from jaxrisk.market._market import UNNAMED
from jaxrisk.market._series import Series
from jaxrisk.market._spreads import Members, spread_label
from jaxrisk.models._cds import tenor_months
from jaxrisk.products._trades import Column, Review, Trades, groups
from jaxrisk.products._vols import review_vol

_NAME = Column("name", "text", aliases=("ticker", "entity", "firm"))
_LEAST_BASIS_POINTS = 1.0


class Spreads(NamedTuple):
    tenors: tuple[str, ...]
    quotes: dict[str, Series]
    recoveries: dict[str, Series]


def _tenor(cell: Cell) -> Tenor | None:
    text = split_unit(as_text(cell))[0]
    return parse_tenor(text) or (parse_tenor(f"{text[1:]}Y") if text[:1] in ("Y", "y") else None)


def _read_by_tenor(
    source: Source, dialect: Dialect, expected: str
) -> tuple[Table, dict[Tenor, int]]:
    def is_header(row: Sequence[Cell]) -> bool:
        return any(map(_tenor, row)) and not all(map(_tenor, row))

    table = read_table(source, dialect, is_header, is_data, expected)
    found = sorted(
        (tenor, column) for column, header in enumerate(table.header) if (tenor := _tenor(header))
    )
    require(
        len({tenor.years for tenor, _ in found}) == len(found),
        f"{table.source} has a tenor twice. Keep one.",
    )
    return table, dict(found)


def read_spreads(sources: NamedSources | None, dialect: Dialect) -> Spreads:
    """A tenor that a name lacks is interpolated from those it has."""
    tenors: list[str] = []
    names: dict[str, str] = {}

    def first_spelling(name: str) -> str:
        return names.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)

    def read(source: Source, _: str) -> dict[str, Observations]:
        table, columns = _read_by_tenor(
            source, dialect, "date, name, recovery and tenors such as 5Y"
        )
        keys = [key_of(split_unit(header)[0]) for header in table.header]
        wanted = {
            "date": is_date_header,
            "name": (_NAME.name, *_NAME.aliases).__contains__,
            "recovery": ("recovery", "recoveryrate").__contains__,
        }
        for label, matches in wanted.items():
            require(any(map(matches, keys)), f"{table.source} has no {label} column. Add one.")
        date, name, recovery = (
            next(c for c, key in enumerate(keys) if matches(key)) for matches in wanted.values()
        )
        table.warn_unused(set(range(len(keys))) - {date, name, recovery, *columns.values()})
        labels = [tenor.label for tenor in columns]
        tenor_months(labels)
        require(
            tenors in ([], labels),
            f"{table.source} has other tenors than the file before it. Give them the same.",
        )
        tenors[:] = labels

        table.learn([recovery, *columns.values()], [date])
        days, entities, recoveries = (
            read_days(table, date),
            np.array([*map(first_spelling, table.texts(name).tolist())]),
            table.decimals(recovery, "")[0],
        )
        table.fault(name, np.flatnonzero(entities == ""), "is needed")
        table.fault(
            recovery,
            np.flatnonzero(~((recoveries >= 0) & (recoveries < 1))),
            lambda row: (
                f"is no recovery for {entities[row]}. Write it like 40% or 0.4, from 0 to below 1"
            ),
        )
        values, bare = zip(
            *(table.decimals(column, "bp") for column in columns.values()), strict=True
        )
        quotes = np.column_stack(values)
        for own, column in zip(values, columns.values(), strict=True):
            table.fault(column, np.flatnonzero(own < 0), "is a negative spread")
        table.fault(
            name,
            np.flatnonzero(np.isnan(quotes).all(axis=1)),
            "has no spread. Give one, or delete the row",
        )
        table.finish()
        largest = np.concatenate(bare).max(initial=0)
        require(
            not 0 < largest < _LEAST_BASIS_POINTS,
            f"{table.source}: no spread is above {largest:g}, and a bare one is in basis "
            "points. Add (decimal), (%) or (bp) to the headers.",
        )
        years = np.array([tenor.years for tenor in columns])
        if len(gaps := np.flatnonzero(np.isnan(quotes).any(axis=1))):
            warn(
                f"{table.source}: missing tenors of {some_of(np.unique(entities[gaps]))} were "
                "interpolated from the others."
            )
        for row in gaps:
            quoted = ~np.isnan(quotes[row])
            quotes[row] = np.interp(years, years[quoted], quotes[row, quoted])
        parts = {}
        for (entity,), rows in groups(entities):
            for label, own in zip(["recovery", *labels], [recoveries, *quotes.T], strict=True):
                parts[spread_label(entity, label)] = Observations(
                    table.source, table.lines[rows], days[rows], own[rows]
                )
        return parts

    series = join_columns(sources, read)
    recoveries = {name: series.pop(spread_label(name, "recovery")) for name in names.values()}
    return Spreads(tuple(tenors), series, recoveries)


def _read_records(
    source: Source,
    dialect: Dialect,
    columns: Sequence[Column],
    review: Callable[[Trades, Review], None],
) -> Trades:
    required = [column.name for column in columns if column.default == "required"]
    table, found = read_named_columns(source, dialect, columns, required)
    return ProductReader(table, found, np.arange(len(table)), np.full(len(table), "row")).read_all(
        columns, review
    )


def read_pools(sources: NamedSources | None, dialect: Dialect) -> dict[str, Members]:
    columns = (
        _NAME,
        Column("pool", "text", None),
        Column("notional", "number", 1.0, aliases=("weight",)),
        Column("loading", "share", None),
    )

    def review(rows: Trades, review: Review) -> None:
        review.fault(rows["notional"] <= 0, "notional", "must be positive")
        review.fault(
            ~review.given("notional") & review.given("notional").any(),
            "notional",
            "is needed, as other names have one",
        )
        review.fault(
            rows["loading"] > 0.975, "loading", "is above 0.975, where the model is not accurate"
        )
        review.fault(
            pd.DataFrame({key: rows[key] for key in ("pool", "name")}).duplicated().to_numpy(),
            "name",
            "is in its pool twice",
        )

    pools: dict[str, Members] = {}
    for given, files in by_name(sources).items():
        for file in files:
            for (name,), rows in _read_records(file, dialect, columns, review).grouped("pool"):
                name = name if name and given == UNNAMED else given
                require(
                    name not in pools,
                    f"There are two pools named {name!r}. Name each, as in --pool NAME=FILE.",
                )
                pools[name] = Members(
                    tuple(rows["name"].tolist()), rows["notional"], rows["loading"]
                )
    return pools


def read_tranche_quotes(source: Source, dialect: Dialect) -> pd.DataFrame:
    columns = (
        Column("attachment", "share"),
        Column("detachment", "share"),
        Column("spread", "rate"),
        Column("upfront", "vol", 0.0),
    )

    def review(rows: Trades, review: Review) -> None:
        review.fault(
            rows["attachment"] >= rows["detachment"], "attachment", "is not below the detachment"
        )
        review.fault(
            np.abs(rows["upfront"]) >= 1, "upfront", "is a share of the notional. Write it like 35%"
        )

    rows = _read_records(source, dialect, columns, review)
    return pd.DataFrame({column.name: rows[column.name] for column in columns})


def read_firms(source: Source, dialect: Dialect) -> pd.DataFrame:
    amounts = (
        Column("equity", "number", aliases=("market cap",)),
        Column("debt", "number"),
        Column("horizon", "number", 1.0),
        Column("barrier", "number", None),
    )
    columns = (*amounts, Column("equity_vol", "vol"), Column("drift", "rate", None))

    def review(rows: Trades, review: Review) -> None:
        review_vol(rows, review, "equity_vol", np.zeros(len(rows), bool))
        for column in columns[:-1]:
            review.fault(rows[column.name] <= 0, column.name, "must be positive")

    rows = _read_records(source, dialect, (_NAME, *columns), review)
    return pd.DataFrame(
        {column.name: rows[column.name] for column in columns},
        pd.Index(rows["name"].astype(object), name="name"),
    )


def read_ratings(source: Source, dialect: Dialect, rate_unit: str | None) -> pd.DataFrame:
    """A row per rating and a column per tenor. Bare numbers are percentages."""
    table, columns = _read_by_tenor(source, dialect, "rating, then tenors such as 1Y and 5Y")
    label = next(column for column in range(len(table.header)) if column not in columns.values())
    table.warn_unused(set(range(len(table.header))) - {label, *columns.values()})
    table.learn(columns.values())
    values, bare = zip(
        *(
            table.decimals(c, "decimal" if rate_unit == "decimal" else "%")
            for c in columns.values()
        ),
        strict=True,
    )
    table.fault(label, np.flatnonzero(np.isnan(values).all(axis=0)), "has no probabilities")
    table.finish()
    require(
        rate_unit or not 0 < np.concatenate(bare).max(initial=0) < 1,
        f"{table.source}: the probabilities may be decimals or percentages. Pass --rate-unit "
        "decimal or percent.",
    )
    frame = pd.DataFrame(
        np.column_stack(values), table.texts(label), [tenor.label for tenor in columns]
    )
    frame.attrs["source"] = table.source
    return frame
