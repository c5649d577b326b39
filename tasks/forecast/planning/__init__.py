"""From forecasts to a plan: which series to forecast, their means and totals, reasons, and errors."""
