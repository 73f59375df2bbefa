"""Reads a PyPSA network from its files. PyPSA itself is never imported."""
