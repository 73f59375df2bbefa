"""The mosaik world and its simulators. Internal: see docs/architecture.md."""
