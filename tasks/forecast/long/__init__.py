"""`task=long_forecast`: the papers' protocol and recipe for one long series."""
