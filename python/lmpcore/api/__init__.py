"""The public classes and functions, each a thin layer over plain data."""
