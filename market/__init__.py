"""The economics, as pure functions of typed data. Internal: see docs/architecture.md."""
