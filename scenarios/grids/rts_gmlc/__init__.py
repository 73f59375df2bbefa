"""Reads a folder in the format of RTS-GMLC's `SourceData`, with the series that it points to."""

from scenarios.grids.rts_gmlc.system import read_rts_gmlc, source_data_in

__all__ = ["read_rts_gmlc", "source_data_in"]
