"""Reading a user's file as a table, a panel, a fleet or cases."""
