"""Speed and memory, beside textbook methods. docs/performance.md has the commands."""
