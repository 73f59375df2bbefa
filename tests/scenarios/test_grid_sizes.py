"""A small grid file that would unpack to gigabytes is refused, and a large real one is read."""

import io
import json
import struct
import zlib

import numpy as np
import pytest
import xlsxwriter
from scipy.io import savemat
from scipy.sparse import csc_matrix

from scenarios import InputError
from scenarios.grids.matlab import read_statements
from scenarios.grids.matpower_files import read_case
from tests.support.commands import python
from tests.support.files import ROOT, TUTORIAL

READ_UNDER_A_CAP = """
import json, pathlib, resource, sys
import scenarios.grids.pandapower_files, scenarios.grids.pandapower_model
from scenarios import InputError
from scenarios.grids.reading import read_grid_file

if sys.platform == "linux":  # macOS does not enforce the cap
    in_use = int(pathlib.Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + 800_000_000,) * 2)
said = {}
for path in pathlib.Path().iterdir():
    try:
        read_grid_file(path, ())
    except InputError as error:
        said[path.name] = str(error)
print(json.dumps(said))
"""
NUMBERS = "limit of 25,000,000 numbers"
MILLION = "a = 1:999999;\n"
TALL = "a = [1 2 3 4 5 6 7 8 9 10 11 12 13];\n" + "a = [a; a];\n" * 19
STATEMENTS = {
    "range": ("a = 1:1e9;", "less than a million apart"),
    "zeros": ("a = zeros(1e5, 1e5);", "'zeros' is not known"),
    "wider": ("a = 1;\n" + "a = [a a];\n" * 60, NUMBERS),
    "taller": ("a = 1;\n" + "a = [a; a];\n" * 60, NUMBERS),
    "side_by_side": (MILLION + f"b = [{'a ' * 9999}];", NUMBERS),
    "far_index": ("a = 1; a(1e9, 1e9) = 1;", "outside the matrix"),
    "broadcast": (MILLION + "b = 1;\n" + "b = [b; b];\n" * 15 + "c = a + b;", "these sizes"),
    "copies": (MILLION + "".join(f"b{k} = a;\n" for k in range(9999)), NUMBERS),
    "long_sum": (MILLION + "b = a" + " + 1" * 99_999, NUMBERS),
    "refilled": (MILLION + "a(:, :) = 0;\n" * 99_999, NUMBERS),
    "many_buses": (TALL + "mpc.baseMVA = 1; mpc.bus = a;", "mpc.bus has 524,288 rows"),
}
CELL = 1
STRUCT = 2
CHAR = 4
DOUBLE = 6


def element(kind, data):
    return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)


def array(array_class, shape, *parts):
    flags = element(6, struct.pack("<II", array_class, 0))
    head = flags + element(5, struct.pack("<2i", *shape)) + element(1, b"bus")
    return element(14, head + b"".join(parts))


def mat(*chunks):
    """Return a file with one packed variable."""
    packer = zlib.compressobj(1)
    packed = b"".join(map(packer.compress, chunks)) + packer.flush()
    return b"MATLAB 5.0".ljust(124) + b"\0\1IM" + struct.pack("<II", 15, len(packed)) + packed


def mat_files():
    huge = 50_000, 50_000
    fields = element(5, struct.pack("<i", 4)) + element(1, b"bus\0")
    nested = array(DOUBLE, (0, 0))
    for _ in range(2000):
        nested = array(STRUCT, (1, 1), fields, nested)
    sparse = io.BytesIO()
    savemat(sparse, {"baseMVA": 1, "bus": csc_matrix((2_000_000_000, 13))})
    return {
        "packed": (mat(*[bytes(1_000_000)] * 201), "limit of 200 MB"),
        "bytes": (mat(array(DOUBLE, (5100, 5000), element(1, bytes(25_500_000)))), NUMBERS),
        "cells": (mat(array(CELL, huge)), NUMBERS),
        "structs": (mat(array(STRUCT, huge, fields)), NUMBERS),
        "text": (mat(array(CHAR, huge, element(16, b""))), NUMBERS),
        "length": (mat(array(DOUBLE, (1, 1), struct.pack("<II", 9, 4_000_000_000))), "cut off"),
        "nested": (mat(nested), "limit of 50 levels"),
        "sparse": (sparse.getvalue(), "no matrix mpc.bus"),
        "version_4": (struct.pack("<5i", 0, *huge, 0, 4) + b"bus\0", "cut off"),
    }


def network(names=("bus",), *, index, columns, data=()):
    table = json.dumps({"index": list(index), "columns": list(columns), "data": list(data)})
    entry = {"_class": "DataFrame", "orient": "split", "_object": table}
    return json.dumps(dict.fromkeys(names, entry))


def pandapower_files():
    ragged = [[0] * 50_000] + [[]] * 49_999
    return {
        "no_data": (network(index=range(50_000), columns=range(50_000)), "5,000,000 cells"),
        "ragged": (network(index=[0], columns=["a"], data=ragged), "5,000,000 cells"),
        "wide": (network(index=[], columns=range(50_000)), "limit is 1,000"),
        "far_index": (network(index=[10**10], columns=["vn_kv"], data=[[20]]), "Renumber"),
        "deep": ("[" * 100_000, "not a pandapower network"),
    }


@pytest.mark.slow
def test_each_is_refused_under_a_cap_on_memory(tmp_path):
    pytest.importorskip("resource")
    expected = {}
    for suffix, files in ((".m", STATEMENTS), (".mat", mat_files()), (".json", pandapower_files())):
        for name, (content, words) in files.items():
            data = content if isinstance(content, bytes) else content.encode()
            (tmp_path / f"{name}{suffix}").write_bytes(data)
            expected[name + suffix] = words
    with xlsxwriter.Workbook(tmp_path / "stray.xlsx") as book:
        book.add_worksheet("bus").write(1_000_000, 16_000, 1)
    expected["stray.xlsx"] = "cells"

    done = python(tmp_path, "-c", READ_UNDER_A_CAP, path=[ROOT])

    assert done.returncode == 0, done.stderr
    said = json.loads(done.stdout)
    for name, words in expected.items():
        assert said[name].startswith(name)
        assert words in said[name]


@pytest.mark.slow
@pytest.mark.parametrize("suffix", [".m", ".mat"])
def test_a_case_of_80_000_buses_is_within_the_limits(suffix, tmp_path):
    path = tmp_path / f"large{suffix}"
    if suffix == ".mat":
        names = np.full((80_000, 1), "a bus", dtype=object)
        case = {"bus": np.ones((80_000, 17)), "branch": np.ones((110_000, 21)), "bus_name": names}
        savemat(path, {"mpc": case}, do_compression=True)
    else:
        conversions = (TUTORIAL / "feeder.m").read_text(encoding="utf-8").partition("define_")
        buses = ("1 " * 17 + ";\n") * 80_000
        branches = ("1 " * 21 + ";\n") * 110_000
        text = f"mpc.baseMVA = 1; mpc.bus = [{buses}]; mpc.branch = [{branches}];\n"
        path.write_text(text + "".join(conversions[1:]), encoding="utf-8")

    case = read_case(path)

    assert (len(case.table("bus")), len(case.table("branch"))) == (80_000, 110_000)


@pytest.mark.parametrize("name", ["wider", "copies"])
def test_a_case_that_computes_too_much_is_refused_at_its_line(name, monkeypatch):
    monkeypatch.setattr("scenarios.grids.matlab.GRID_NUMBERS", 3_000_000)

    with pytest.raises(InputError, match=r"a\.m, line \d+: by here .* 3,000,000 numbers"):
        read_statements("a.m", STATEMENTS[name][0])


def test_matrices_within_brackets_keep_their_rows():
    values = read_statements("a.m", "a = [1 2; 3 4]; none = []; b = [a a; none; 5 6:8];").values

    assert values["b"].tolist() == [[1, 2, 1, 2], [3, 4, 3, 4], [5, 6, 7, 8]]
