"""Reading a sheet's time columns as stamps."""
