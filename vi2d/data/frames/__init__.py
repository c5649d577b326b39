"""Reading a DataFrame as the tables and cases that a file gives."""
