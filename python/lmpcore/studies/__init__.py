"""Many pricing calls at once: over time, or over methods."""
