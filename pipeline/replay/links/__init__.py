"""Readers of recorded links. Each gives a `Trace` and a phrase that says how the file was read."""
