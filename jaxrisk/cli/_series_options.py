"""The flags that pick a series out of a file."""

import dataclasses
from typing import TYPE_CHECKING, Annotated, Any

from jaxrisk.cli._options import FileOptions, option

if TYPE_CHECKING:
    import pandas as pd


@dataclasses.dataclass
class SeriesOptions:
    column: Annotated[str | None, option("NAME", "The series to use, if the file has several.")] = (
        None
    )
    start: Annotated[str | None, option("YYYY-MM-DD", "First date to use.", "--from")] = None
    end: Annotated[str | None, option("YYYY-MM-DD", "Last date to use.", "--to")] = None
    rate_unit: Annotated[
        str | None, option("percent|decimal", "Say that the series holds rates, and in what unit.")
    ] = None
    select_non_call: Annotated[
        int, option("YEARS", "Taipei listing: whole years before the first call; 0 for any.")
    ] = 5
    select_tenor: Annotated[float, option("YEARS", "Taipei listing: the least tenor.")] = 30
    select_call_frequency: Annotated[
        float | None, option("YEARS", "Taipei listing: years between calls. Default: any.")
    ] = None
    select_currency: Annotated[str | None, option("CCY", "Taipei listing. Default: any.")] = None

    def read(self, path: str, files: FileOptions) -> "pd.Series":
        from jaxrisk.io import read_series

        options: dict[str, Any] = vars(self) | {"select_non_call": self.select_non_call or None}
        return read_series(path, **options, **vars(files))
