"""The families of rows. `table` lists them, and `family` says how to write one."""
