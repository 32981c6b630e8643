"""Reading all the market data that a book needs."""

from jaxrisk._errors import require, require_choice
from jaxrisk.io._dated import NamedSources, by_name
from jaxrisk.io._rates import RATE_UNITS, read_curve, read_fixings
from jaxrisk.io._table import Dialect
from jaxrisk.io._vol_table import read_vol_table
from jaxrisk.market._curve import CURVE_KINDS, INTERPOLATIONS
from jaxrisk.market._history import History


def read_history(
    *,
    curve: NamedSources | None = None,
    fixings: NamedSources | None = None,
    vol_table: NamedSources | None = None,
    curve_kind: str = "par",
    interpolation: str = "linear",
    rate_unit: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
) -> History:
    """Read market data. Each source is a path, a DataFrame, a list of them, or those by name.

    Args:
        curve: A date column and one column per tenor. Name it by currency if there are several.
        fixings: A date column and one column per index.
        vol_table: Caplet vols, one row per expiry and one column per strike.
        curve_kind: ``par`` for semi-annual par yields, ``zero`` for continuous zero rates.
        interpolation: ``linear`` in zero rates, or ``log-linear`` in discount factors.
        rate_unit: ``percent`` or ``decimal``, for rates that show no unit. If it is not given
            they are percentages, and a file that looks like decimals is refused.
        encoding, decimal, date_order: As for ``read_book``.
    """
    require_choice("--curve-kind", curve_kind, CURVE_KINDS)
    require_choice("--interpolation", interpolation, INTERPOLATIONS)
    if rate_unit is not None:
        require_choice("--rate-unit", rate_unit, RATE_UNITS)
    dialect = Dialect(encoding, decimal, date_order)
    tables = by_name(vol_table)
    for name, files in tables.items():
        require(len(files) == 1, f"There are {len(files)} vol tables named {name!r}. Name each.")
    return History(
        _curves={
            name: read_curve(files, dialect, curve_kind, rate_unit, interpolation)
            for name, files in by_name(curve).items()
        },
        _fixings=read_fixings(fixings, dialect, rate_unit),
        _vol_tables={name: read_vol_table(files[0], dialect) for name, files in tables.items()},
    )
