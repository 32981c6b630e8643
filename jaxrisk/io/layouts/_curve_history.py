"""A curve's history, from one file or several."""

import dataclasses
import itertools
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from jaxrisk._errors import InputError, require, require_choice
from jaxrisk._warnings import note, warn
from jaxrisk.dates._conventions import CONVENTIONS, CROSS_CURRENCY, TENOR_BASIS, convention_named_by
from jaxrisk.io.layouts._curve_futures import beside_futures
from jaxrisk.io.layouts._joining import side_by_side
from jaxrisk.io.layouts._publishers import are_swaps
from jaxrisk.io.layouts._rates import FACTORS, PERIODS, CurveFile, by_tenor, read_curve_file
from jaxrisk.io.tables._source import Dialect, Readable, Source
from jaxrisk.market._names import UNNAMED, match_name
from jaxrisk.market.series._curve_series import CurveSeries
from jaxrisk.market.series._filled_days import filled_days
from jaxrisk.models.rates._curve import CURVE_KINDS, Curve
from jaxrisk.models.rates._swap_curve import explain_assumed_terms, swap_currency

_BASES = TENOR_BASIS | CROSS_CURRENCY
_LEAST_BASIS, _LARGEST_BASIS = 0.5e-4, 0.05
_MOST_BEYOND_30 = 15
_QUOTES = {"par": "par yields", "zero": "zero rates", "swap": "deposits and swaps"}


def curve_kind(what: str, written: str) -> str:
    kind = match_name(written.replace("_", "-"), CURVE_KINDS) or written
    require_choice(what, kind, CURVE_KINDS)
    return kind


def _kind_of(curve: str, file: CurveFile, default: str) -> str:
    """The file's option, else the default. That is par unless told, so a file of zero rates beats it."""
    table, stated = file.dated.table, file.stated_kind
    if stated in (FACTORS, *PERIODS):
        return "zero"
    if stated in CONVENTIONS:
        kind = curve_kind(f"{table.source}: the kind", table.origin.kind or stated)
        require(kind == stated, f"{table.source} has futures on {stated}. Drop its kind.")
        return stated
    if given := table.origin.kind:
        return curve_kind(f"{table.source}: the kind", given)
    kind = "zero" if (default, stated) == ("par", "zero") else default
    other = default if default in CONVENTIONS else "par"
    if stated and stated != default and default != "swap" and "zero" in (stated, default):
        (note if kind == stated else warn)(
            f"{table.source} says that it holds {_QUOTES[stated]}, and is read as {_QUOTES.get(kind, kind)}. "
            f"To settle which, give it as {table.advice('kind', 'zero', other)}."
        )
    if kind == "par" and are_swaps(cell for row in file.dated.head for cell in row):
        warn(
            f"{table.source} holds swap rates, but is read as bonds' par yields. Name their convention, "
            f"like {table.advice('kind', 'USD-SOFR')}."
        )
    elif (
        kind == "par" and not stated and sum(t.years > 30 for t, _ in file.quotes) > _MOST_BEYOND_30
    ):
        warn(
            f"{table.source} is read as par yields, but so many long tenors suggest zero rates, as in an "
            f"insurer's curve. Give it as {table.advice('kind', 'annual', 'zero', 'par')}."
        )
    elif (named := convention_named_by(curve)) and kind not in ("zero", named.name):
        warn(
            f"{table.source} is named {curve}, but is read as {_QUOTES.get(kind, kind)}. If it holds "
            f"that market's swap rates, give it as {table.advice('kind', named.name)}."
        )
    return kind


def _joined(
    curve: str, files: Sequence[CurveFile], default_kind: str, interpolation: str
) -> CurveSeries:
    source = " + ".join(dict.fromkeys(file.dated.table.source for file in files))
    kind, *others = {_kind_of(curve, file, default_kind) for file in files}
    require(not others, f"{source} are one curve, but differ in kind. Give each the same ::kind=.")

    series = by_tenor(quote for file in files for quote in file.quotes)
    days, quotes = side_by_side(series.values())

    is_kept = beside_futures(source, kind, days, [*series])
    quotes, labels = quotes[:, is_kept], tuple(itertools.compress(series, is_kept))
    require(
        kind not in _BASES or _LEAST_BASIS < np.nanmax(np.abs(quotes)) < _LARGEST_BASIS,
        f"{source} is read as spreads of up to {1e4 * np.nanmax(np.abs(quotes)):.4g} bp, which is not "
        "plausible for basis swaps. Add ::unit=bp, ::unit=percent or ::unit=decimal.",
    )
    require(
        kind not in CROSS_CURRENCY or not convention_named_by(curve),
        f"{source} is named {curve}, like an index's own curve. Name it {kind}.",
    )
    currency = swap_currency(curve)
    if kind == "swap" and not currency and curve != UNNAMED:
        warn(explain_assumed_terms(source, curve))
    interpolation = "log-linear" if kind == "swap" else interpolation
    faults = {day: fault for file in files for day, fault in file.faults.items()}
    found = CurveSeries(source, days, quotes, labels, kind, interpolation, currency, faults=faults)
    return found.without(filled_days([found]))


def _overnight_curve(basis: CurveSeries, curves: Mapping[str, CurveSeries]) -> str:
    """The one that its spreads are over."""
    for name, series in curves.items():
        own = CONVENTIONS.get(series.kind) or convention_named_by(name)
        if (
            own
            and own.currency == basis.kind[:3]
            and not own.index_months
            and series.kind not in _BASES
        ):
            return name
    raise InputError(
        f"{basis.source} holds spreads over the {basis.kind[:3]} overnight rate. Pass that curve too, "
        "and if its kind does not show which it is, add ::discount=NAME to this file."
    )


def read_curves(
    sources: Mapping[str, Sequence[Readable]],
    flat: Mapping[str, Curve],
    dialect: Dialect,
    default_kind: str,
    default_unit: str,
    interpolation: str,
    undated: Callable[[], int | None],
) -> dict[str, CurveSeries]:
    """Each curve, tied to the one that its option ``discount`` names."""

    def unit_of(source: Readable) -> str:
        """Basis swaps are quoted in basis points."""
        kind = (Source.of(source).kind or default_kind).upper().replace("_", "-")
        return "bp" if kind in _BASES else default_unit

    curves, wanted = {}, {}
    for name, own in sources.items():
        files = [read_curve_file(source, dialect, unit_of(source), undated) for source in own]
        curves[name] = _joined(name, files, default_kind, interpolation)
        wanted[name] = {file.dated.table.origin.discount for file in files} - {None}
    for name, series in curves.items():
        if series.kind in _BASES and not wanted[name]:
            wanted[name] = {_overnight_curve(series, curves)}
        for text in wanted[name]:
            where = f"{series.source}: discount={text}"
            others: dict[str, CurveSeries | Curve] = {**curves, **flat}
            require(len(wanted[name]) == 1, f"{where} differs between its files. Give one name.")
            require(
                series.kind in CONVENTIONS or series.kind in _BASES,
                f"{where} is for quoted swaps. Add ::kind= with one of {', '.join(CONVENTIONS)}.",
            )
            if (found := match_name(str(text), others)) is None:
                raise InputError(f"{where} is not a curve's name. Pass `curve=dict({text}=FILE)`.")
            if found != name:
                require(
                    not wanted.get(found),
                    f"{where} is itself discounted on another curve. Name that one.",
                )
                curves[name] = dataclasses.replace(series, discounted_on=(found, others[found]))
    return curves
