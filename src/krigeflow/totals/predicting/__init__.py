"""From an estimate to totals: forecasts, calibration, draws, intervals and series."""
