"""The one loop, and the ways in which a pass of it is solved."""
