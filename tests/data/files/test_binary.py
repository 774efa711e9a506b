"""Workbooks, Parquet, and files that would unpack past the limit."""

import gzip
import io
import lzma
import re

import numpy as np
import openpyxl
import pandas as pd
import pyarrow as pa
import pytest
from archives import members, saved, zipped
from numpy.testing import assert_array_equal
from pyarrow import parquet

import fbm_jax as fbm
from fbm_jax.data.files.unpack import MAX_BYTES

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
    monkeypatch.setattr("fbm_jax.data.files.unpack.MAX_BYTES", 2**20)
    content = make(b"1\n" * 2**20)
    assert len(content) < 2**16
    with pytest.raises(fbm.InputError, match="unpacks to more than the limit of 1 MiB"):
        read(content)
