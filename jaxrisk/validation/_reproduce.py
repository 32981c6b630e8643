"""Published figures beside computed ones."""

import numpy as np
import pandas as pd

from jaxrisk.validation._backtests import backtest_figures
from jaxrisk.validation._cos_figures import fang_oosterlee_figures, tu_chang_figures
from jaxrisk.validation._credit_figures import hull_white_figures, isda_figures
from jaxrisk.validation._implied_figures import ye_chen_zhang_figures
from jaxrisk.validation._li import hull_mapping_figures, li_figures

_STUDIES = (
    li_figures,
    hull_mapping_figures,
    backtest_figures,
    tu_chang_figures,
    fang_oosterlee_figures,
    isda_figures,
    hull_white_figures,
    ye_chen_zhang_figures,
)


def reproduce() -> pd.DataFrame:
    """Recompute the sources' figures through the ordinary functions, one row for each.

    ``status`` is ``ok``, ``misprint`` if the source is known to be wrong and the result matches the
    ``corrected`` figure, or ``FAILED``. ``passed`` is False only for the last.
    """
    table = pd.DataFrame([figure for study in _STUDIES for figure in study()])
    table["corrected"] = table["corrected"].astype(float)
    expected = table["corrected"].fillna(table["published"])
    table["passed"] = (table["computed"] - expected).abs() <= table["tolerance"]
    status = np.where(table["corrected"].isna(), "ok", "misprint")
    table["status"] = np.where(table["passed"], status, "FAILED")
    return table
