"""Grids, from whatever form they come in to a network with its loads and resources."""
