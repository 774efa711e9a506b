"""Workbooks, Parquet, and files that would unpack past the limit."""

import gzip
import io
import lzma
import re
from decimal import Decimal

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from archives import members, saved, zipped
from numpy.testing import assert_array_equal
from pyarrow import parquet

import fbm_jax as fbm
from fbm_jax.io.unpack import MAX_BYTES

TIMES = pd.date_range("2024-01-09", periods=40, freq="5h")
V = np.random.default_rng(0).normal(size=40).round(12)
SHEET = "xl/worksheets/sheet1.xml"


@pytest.fixture
def book():
    book = openpyxl.Workbook()
    book.active.append(["Date", "Time", "note", "v"])
    for time, value in zip(TIMES, V, strict=True):
        book.active.append([time.date(), time.time(), 'two\nlines, "quoted"', value])
    return book


def check(table):
    assert list(table.index) == list(TIMES)
    assert_array_equal(table["v"], V)
    assert table["note"].iloc[-1] == 'two\nlines, "quoted"'


def test_a_stale_dimension_tag(read, book):
    parts = members(saved(book))
    parts[SHEET], count = re.subn(rb'dimension ref="[^"]*"', b'dimension ref="A1:B9"', parts[SHEET])
    assert count == 1
    check(read(zipped(parts)))


def test_a_formatted_cell_in_the_last_corner(read, book):
    book.active["XFD1048576"].number_format = "0.00"
    check(read(saved(book)))


def test_a_sheet_of_notes_is_passed_over_but_not_a_second_table(read, book):
    book.create_sheet("About", 0).append(["Made in 2024"])
    with pytest.warns(fbm.FitWarning, match="Sheet Sheet was read"):
        check(read(saved(book)))
    book.copy_worksheet(book["Sheet"])["D9"] = "oops"
    with pytest.raises(fbm.InputError, match="Choose a sheet"):
        read(saved(book))
    with pytest.raises(fbm.InputError, match="Line 9: 'oops'"):
        read(saved(book), sheet="Sheet Copy")


def test_numbers_stored_as_text_leave_true_numbers_alone(read):
    book = openpyxl.Workbook()
    for row in (["text", "number"], ["12,5", 1.234], ["1.300,25", 2.345]):
        book.active.append(row)
    assert read(saved(book)).to_numpy().tolist() == [[12.5, 1.234], [1300.25, 2.345]]


def as_parquet(columns):
    parquet.write_table(pa.table(columns), content := io.BytesIO())
    return content.getvalue()


@pytest.mark.parametrize(
    "dates",
    [TIMES, TIMES.tz_localize("UTC").tz_convert("Asia/Tokyo"), list(TIMES.strftime("%d %b %Y %H:%M"))],
)
def test_parquet_dates_and_codes(read, dates):
    table = read(gzip.compress(as_parquet({"v": np.append(V[:-1], -999), "when": dates})), missing=-999)
    assert list(table.index) == list(TIMES)
    assert_array_equal(table["v"], np.append(V[:-1], np.nan))


def test_the_size_limit(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(MAX_BYTES + 1)
    with pytest.raises(fbm.InputError, match="256 MiB"):
        fbm.read_table(tmp_path / "large.csv")


@pytest.mark.parametrize(
    "make",
    [
        lambda text: gzip.compress(text),
        lambda text: lzma.compress(text, preset=0),
        lambda text: zipped({"a.csv": text}),
        lambda text: zipped({"[Content_Types].xml": "", SHEET: text}),
        lambda text: as_parquet({"v": np.ones(len(text) // 8)}),
        lambda text: as_parquet({"v": pa.array([text[:1000].decode()] * (len(text) // 1000))}),
    ],
)
def test_what_would_unpack_past_the_limit_is_refused(read, monkeypatch, make):
    monkeypatch.setattr("fbm_jax.io.unpack.MAX_BYTES", 2**20)
    content = make(b"1\n" * 2**20)
    assert len(content) < 2**16
    with pytest.raises(fbm.InputError, match="unpacks to more than the limit of 1 MiB"):
        read(content)


DIGITS = [Decimal(f"{value:.12f}") for value in V]


@pytest.mark.parametrize("stored", [pa.decimal128(14, 12), pa.decimal128(38, 18), pa.decimal256(50, 30)])
def test_parquet_decimals_are_the_nearest_floats(read, stored):
    cells = pa.array([*DIGITS[:-2], None, Decimal(-99)], stored)
    table = read(as_parquet({"when": TIMES, "v": cells}), missing=-99)
    assert table["v"].dtype == float
    assert_array_equal(table["v"], [*V[:-2], np.nan, np.nan])


@pytest.mark.parametrize("dtype", [object, pd.ArrowDtype(pa.decimal128(20, 12))])
def test_parquet_decimals_that_pandas_wrote_as_a_column_and_as_the_index(read, dtype):
    years = pd.Index([Decimal(2040 - i) for i in range(40)], dtype, name="year")
    with pytest.warns(fbm.FitWarning, match="newest"):
        table = read(pd.DataFrame({"v": pd.array(DIGITS, dtype)}, years).to_parquet())
    assert_array_equal(table.to_numpy(), np.column_stack([range(2001, 2041), V[::-1]]), strict=True)


@pytest.mark.parametrize("first", [10**17, 10**30])
def test_long_decimal_ids_stay_apart(read, first):
    ids = [Decimal(first + i // 20) for i in range(40)]
    table = read(as_parquet({"gauge": ids, "v": DIGITS}), by="gauge")
    assert list(map(int, table["gauge"].unique())) == [first, first + 1]


def with_results(book, cell_type, value):
    """Store a result for every formula, which openpyxl does not do."""
    parts = members(saved(book))
    cell = rf'<c r="\1" t="{cell_type}">\2<v>{value}</v>'.encode()
    parts[SHEET], count = re.subn(rb'<c r="(\w+)">(<f>[^<]*</f>)<v(?: ?/|></v)>', cell, parts[SHEET])
    assert count == 2
    return zipped(parts)


def test_formulas_with_no_stored_value_get_a_note(read, book):
    book.active["D5"], book.active["D9"] = "=D4+1", "=D8+1"
    with pytest.warns(fbm.FitWarning, match="Sheet Sheet has 2, the first in D5. Recalculate"):
        assert read(saved(book))["v"].isna().sum() == 2
    with pytest.warns(fbm.FitWarning, match="Every formula in sheet Sheet has the stored value 0"):
        read(with_results(book, "n", 0))
    assert read(with_results(book, "n", 1.5))["v"].iloc[[3, 7]].tolist() == [1.5, 1.5]
    assert read(with_results(book, "str", ""))["v"].isna().sum() == 2


@pytest.mark.parametrize("header", [[], ["v"]])
def test_a_sheet_of_nothing_but_such_formulas_is_refused(read, header):
    book = openpyxl.Workbook()
    for row in (header, ["=1+1"], ["=2+2"], ["=3+3"]):
        book.active.append(row)
    with pytest.raises(fbm.InputError, match="has 3, the first in A2"):
        read(saved(book))
