"""Config composition, run folders, saved models, sweeps and reports."""
