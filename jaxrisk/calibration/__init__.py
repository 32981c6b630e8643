"""Fitting models to data."""

from jaxrisk.calibration._calibrate import Calibration, calibrate
from jaxrisk.calibration._fit import Fit
from jaxrisk.calibration._levy_fits import fit_changes

__all__ = ["Calibration", "Fit", "calibrate", "fit_changes"]
