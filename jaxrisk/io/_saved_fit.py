"""A calibration as a JSON file. Every later release must open every version written so far."""

import json
import math
import os
from pathlib import Path
from typing import Any

import numpy as np

from jaxrisk import __version__
from jaxrisk._errors import InputError, require
from jaxrisk._files import replacing
from jaxrisk.calibration._calibrate import Calibration
from jaxrisk.calibration._fit import PER_OBSERVATION, PER_YEAR, Fit, best_of

_FORMAT, _VERSION = "jaxrisk-fit", 1


def _number(value: float) -> float | None:
    return value if math.isfinite(value) else None


def fit_as_json(fit: Fit) -> dict[str, Any]:
    return {
        "status": fit.status,
        "converged": fit.usable,
        "time_unit": fit.time_unit,
        "observations": fit.observations,
        "params": dict(fit.params) or None,
        "standard_errors": {name: _number(error) for name, error in fit.standard_errors.items()}
        or None,
        "covariance": None if fit.covariance is None else fit.covariance.tolist(),
        "log_likelihood": _number(fit.log_likelihood),
        "aic": _number(fit.aic),
        "bic": _number(fit.bic),
        "note": fit.note,
    }


def calibration_as_json(calibration: Calibration) -> dict[str, Any]:
    return {
        "series": dict(calibration.series),
        "models": {name: fit_as_json(fit) for name, fit in calibration.models.items()},
        "best": calibration.best,
        "per_year": {name: fit_as_json(fit) for name, fit in calibration.per_year.items()},
        "best_per_year": best_of(calibration.per_year),
        "tests": {
            name: {key: _number(x) for key, x in tests.items()}
            for name, tests in calibration.tests.items()
        },
    }


def write_fit(calibration: Calibration, path: str | os.PathLike[str]) -> None:
    """Save every fit of a calibration, each with its time unit, for ``read_fit``."""
    content = {"format": _FORMAT, "version": _VERSION, "written_by": __version__}
    with replacing(Path(path)) as scratch:
        scratch.write_text(
            json.dumps(content | calibration_as_json(calibration), indent=1, allow_nan=False)
        )


def _fit(name: str, saved: dict[str, Any]) -> Fit:
    params = {key: float(value) for key, value in (saved["params"] or {}).items()}
    if saved["time_unit"] not in (PER_OBSERVATION, PER_YEAR):
        raise ValueError(f"time unit {saved['time_unit']!r}")
    covariance = saved["covariance"]
    return Fit(
        model=name,
        status=saved["status"],
        time_unit=saved["time_unit"],
        observations=int(saved["observations"]),
        params=params,
        log_likelihood=float(saved["log_likelihood"]) if params else math.nan,
        covariance=None
        if covariance is None
        else np.array(covariance, float).reshape(len(params), len(params)),
        note=saved["note"],
    )


def read_fit(path: str | os.PathLike[str]) -> Calibration:
    """Open a file from ``write_fit`` or ``jaxrisk calibrate --save``."""
    try:
        saved = json.loads(Path(path).read_bytes())
        if saved["format"] != _FORMAT:
            raise ValueError(f"format {saved['format']!r}")
        require(
            saved["version"] <= _VERSION,
            f"{path} has format version {saved['version']}, from a later jaxrisk. Upgrade to open it.",
        )
        models, per_year = (
            {name: _fit(name, fit) for name, fit in saved[key].items()}
            for key in ("models", "per_year")
        )
        tests = {
            name: {k: math.nan if x is None else x for k, x in own.items()}
            for name, own in saved["tests"].items()
        }
        return Calibration(
            models=models, per_year=per_year, tests=tests, series=dict(saved["series"])
        )
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path.") from None
    except (ValueError, KeyError, TypeError, AttributeError) as error:
        raise InputError(
            f"{path} is not a saved fit, or is damaged ({error!r}). Make one with calibrate --save."
        ) from None
