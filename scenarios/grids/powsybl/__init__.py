"""Reads PSS/E and CGMES files through pypowsybl, which is imported on first use."""
