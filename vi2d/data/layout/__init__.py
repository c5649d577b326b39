"""Finding the table within a sheet, and bringing it to one row per time step."""
