"""The grid as the user gave it: tables, costs and validation."""
