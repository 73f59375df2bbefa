"""Small series files that unpack to too much are refused, within little memory."""

import gzip
import json
import struct
import subprocess
import sys
import zipfile

import numpy as np
import pyarrow as pa
import pytest
from pyarrow import parquet

from tests.support.files import ROOT

pytestmark = pytest.mark.xdist_group("series_limits")

# A lower limit keeps the files quick to make. Most still unpack to more than the cap allows.
READER = """
import json, os, sys
from pathlib import Path
os.environ["ARROW_DEFAULT_MEMORY_POOL"] = "system"  # the others reserve a GB of addresses
from scenarios import InputError, limits
from scenarios.schema.series import Reading
from scenarios.series.table import SeriesTable
limits.SERIES_MB = 20
if Path("/proc/self/statm").exists():
    import resource
    cap = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize() + 2**30
    resource.setrlimit(resource.RLIMIT_AS, (cap, cap))
said = {}
for path in Path(sys.argv[1]).iterdir():
    try:
        said[path.name] = f"sums to {SeriesTable(path, Reading(), 'mw').values('mw').sum()}"
    except InputError as error:
        said[path.name] = str(error)
print(json.dumps(said))
"""
MEGABYTE = "x" * 1_000_000
OUTCOMES = {
    "rows.parquet": "unpacks to more than",
    "understated.parquet": "unpacks to more than",
    "dictionary.parquet": "unpacks to more than",
    "prefixes.parquet": "unpacks to more than",
    "wide.parquet": "unpacks to more than",
    "page.parquet": "unpacks to more than",
    "lists.parquet": "sums to 3.0",
    "large.xlsx": "the limit for such a file",
    "understated.xlsx": "not a workbook that can be read",
    "stray.xlsx": "spans 1,000,000 rows by 78 columns",
    "shared.xlsx": "the limit for such a file",
    "repeated.ods": "spans 100,000 rows by 1,000 columns",
    "series.csv.gz": "Unpack it",
    "century.csv": "line 4: 2126-01-15 00:00 UTC follows",
}


def write_parquet_files(folder):
    def write(name, columns, **options):
        table = pa.table(columns)
        parquet.write_table(table, folder / name, compression="zstd", store_schema=False, **options)

    def repeated(value, count):
        return pa.DictionaryArray.from_arrays(np.zeros(count, np.int32), value)

    rows = 2**21
    write("rows.parquet", {"mw": np.zeros(rows, np.int8)}, row_group_size=rows)
    # The footer gives each count of rows as a zigzag varint. This one says 1, in as many bytes.
    data = (folder / "rows.parquet").read_bytes()
    footer = len(data) - 8 - struct.unpack("<I", data[-8:-4])[0]
    false_footer = data[footer:].replace(b"\x80\x80\x80\x02", b"\x82\x80\x80\x00")
    (folder / "understated.parquet").write_bytes(data[:footer] + false_footer)
    assert parquet.read_metadata(folder / "understated.parquet").num_rows == 1
    write("dictionary.parquet", {"mw": repeated(pa.array([MEGABYTE]), 100_000)})
    prefixed = {"use_dictionary": False, "column_encoding": "DELTA_BYTE_ARRAY"}
    write("prefixes.parquet", {"mw": [MEGABYTE] * 30}, **prefixed)
    write("wide.parquet", {"mw": pa.array([MEGABYTE.encode()] * 30, pa.binary(len(MEGABYTE)))})
    write("page.parquet", {"mw": [MEGABYTE * 30]})
    lists = pa.ListArray.from_arrays([0, 1, 100_000], repeated(pa.array([MEGABYTE]), 100_000))
    write("lists.parquet", {"time": ["2026-01-15", "2026-01-16"], "mw": [1, 2], "more": lists})


def write_workbooks(folder):
    def write(name, parts):
        with zipfile.ZipFile(folder / name, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
            for part, text in parts.items():
                archive.writestr(part, text)

    sheet = "xl/worksheets/sheet1.xml"
    write("large.xlsx", {sheet: MEGABYTE * 30})
    sizes = (struct.pack("<I", size) for size in (30_000_000, 100))
    (folder / "understated.xlsx").write_bytes((folder / "large.xlsx").read_bytes().replace(*sizes))
    write("stray.xlsx", {sheet: '<sheetData><c r="A1"/><c r="BZ1000000"/></sheetData>'})
    cells = "".join(f'<c r="A{row}" t="s"><v>0</v></c>' for row in range(1, 10_000))
    texts = f"<sst><si><t>{MEGABYTE}</t></si></sst>"
    write("shared.xlsx", {sheet: f"<sheetData>{cells}</sheetData>", "xl/sharedStrings.xml": texts})
    row = '<table:table-row table:number-rows-repeated="100000">'
    cell = '<table:table-cell table:number-columns-repeated="1000" office:value="1"/>'
    write("repeated.ods", {"content.xml": f"<table:table>{row}{cell}"})


@pytest.fixture(scope="module")
def said(tmp_path_factory):
    folder = tmp_path_factory.mktemp("packed")
    write_parquet_files(folder)
    write_workbooks(folder)
    (folder / "series.csv.gz").write_bytes(gzip.compress(MEGABYTE.encode()) * 5000)
    rows = ["time,mw", "2026-01-15 00:00:00,1", "2026-01-15 00:00:01,1", "2126-01-15 00:00:00,1"]
    (folder / "century.csv").write_text("\n".join(rows), encoding="utf-8")
    command = [sys.executable, "-c", READER, str(folder)]
    done = subprocess.run(command, capture_output=True, text=True, cwd=ROOT, timeout=120)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout)


@pytest.mark.parametrize("name", OUTCOMES)
def test_what_a_small_file_unpacks_to_is_limited(name, said):
    assert OUTCOMES[name] in said[name]
