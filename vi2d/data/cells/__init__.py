"""Reading a sheet's cells as numbers and labels."""
