import bz2
import contextlib
import gzip
import lzma

import numpy as np
import pandas as pd
import pytest
from archives import zipped
from hypothesis import given, settings
from hypothesis import strategies as st
from notes import warns_of
from numpy.testing import assert_array_equal

import fbm_jax as fbm
from fbm_jax.io.columns import data_columns

DATES = pd.date_range("2024-01-09", periods=8)
VALUES = np.array([1234.5, 987.25, -3.75, np.nan, 1000000.5, 12.0, 0.5, 2048.75])
NEWEST_FIRST = "The newest row came first"
NUMERIC_HEADER = "Line 1 has only numbers, but was read as a header"
UNCHECKED = "the order of the rows was not checked"


def text(sep=",", number="{:.2f}".format, date="%Y-%m-%d", missing="", header=("Date", "Close"), order=1):
    rows = [
        (day.strftime(date), missing if np.isnan(value) else number(value))
        for day, value in zip(DATES, VALUES, strict=True)
    ]
    return "".join(sep.join(row) + "\n" for row in [header, *rows[::order]] if row)


def german(value):
    return f"{value:,.2f}".translate(str.maketrans(",.", ".,"))


FORMS = {
    "clean": text(),
    "byte-order mark": text().encode("utf-8-sig"),
    "utf-16": text("\t").encode("utf-16"),
    "utf-16 with no mark": text().encode("utf-16-be"),
    "code page": text(";", lambda v: german(v) + " €", "%d.%m.%Y", header=("Datum", "Höhe")).encode("cp1252"),
    "windows line ends": text().replace("\n", "\r\n"),
    "old mac line ends": text().replace("\n", "\r"),
    "separator hint": "sep=|\n" + text("|"),
    "whitespace": text("   ", missing="NA"),
    "dollars": text(number=lambda v: f'"${v:,.2f}"' if v > 0 else f"(${-v})"),
    "spaced thousands": text(";", lambda v: german(v).replace(".", "\xa0")),
    "title": "Daily prices, 2024\n\n" + text(),
    "padded title": "Daily prices,\n" + text(),
    "comments": "# made in 2024\n" + text() + "# end\n",
    "no header": text(header=()),
    "yfinance": "Price,Close\nTicker,AAPL\nDate,\n" + text(header=()),
    "units row": text().replace("Close\n", "Close\n,(USD)\n"),
    "dash for a unit": text().replace("Close\n", "Close\n,-\n"),
    "blank rows": "\n" + text().replace("\n2024-01-11", "\n\n,\n2024-01-11") + "\n\n",
    "stray spaces": text(" , "),
    "trailing separator": text().replace("\n", ",\n"),
    "newest first": text(order=-1),
    "footer": text() + "\nSource: an office, 2024\n1 Provisional\n",
    "named total": text() + "Total,1004280.75\n",
    "unnamed total": text() + ",1004280.75\n,143468.68\n",
    "per cent comments": "% Prices, daily.\n% -99 is a gap\n" + text(" ", missing="NA"),
    "commented-out rows": text().replace("\n2024-01-1", "\n#2024-01-01,5\n2024-01-1") + "% 2024-02-01,7",
    "other comments": "! Prices\n" + text().replace("\n2024-01-12", "\n//2024-01-01,5\n!1,2\n2024-01-12"),
    "comment after a value": text(" ", missing="NA").replace("12.00", "12.00  # checked, 2024"),
    "commented header": "# Prices, by hand\n# " + text(),
    "details": "Station,North\nOpened,1990-01-01\nSensor 2,51.5\n\n" + text(),
    "repeated header": text().replace("\n2024-01-12", "\nDate,Close\n2024-01-12"),
    "uneven trailing separators": text().replace("5\n", "5,,\n"),
    "line break in a name": text(header=("Date", '"Close\n(USD)"')),
    "quotes after spaces": text(", ", number=lambda v: f'"{v:,.2f}"'),
    "markdown": "```\n" + text(" | ").replace("Close\n", "Close\n---|---\n") + "```",
    "fortran": text("  ", lambda v: f"{v:.9E}".replace("E", "D"), missing="*****"),
    "trailing minus": text(number=lambda v: f"{abs(v):.2f}" + "-" * int(v < 0)),
    "full-width digits": text().replace("12.00", "１２．００"),
    "gzip": gzip.compress(text().encode()),
    "bzip2": bz2.compress(text().encode()),
    "xz": lzma.compress(text().encode("utf-16")),
    "zip": zipped({"data/a.csv": text(), "__MACOSX/._a.csv": "x"}),
    **{f"missing as {mark}": text(missing=mark) for mark in ("null", "NA", "#N/A", ".", "NaN", "---", "***")},
    **{
        f"dates as {form}": text(";", date=form)
        for form in (
            "%m/%d/%Y",
            "%d/%m/%y",
            "%Y/%m/%d",
            "%d-%b-%Y",
            "%d-%b-%y",
            "%B %d, %Y",
            "%Y%m%d",
            "%Y-%m-%dT00:00:00Z",
            "%m/%d/%Y 12:00 AM",
            "%Y-%m-%d 01:00:00+01",
            "%Y-%m-%d 09:00 JST",
            "%a, %d %b %Y 02:00:00 GMT+2",
            "%a %b %d 00:00:00 %Y",
            "%Y%m%dT000000",
            "%Y-%m-%d_00:00:00",
            "%d%b%Y:00:00:00",
            "%d/%b/%Y:01:00:00 +0100",
            "%Y%m%d0000",
            "%y%m%d",
            "%Y年%m月%d日",
        )
    },
}

NOTES = {
    "code page": "read as Windows-1252",
    "newest first": NEWEST_FIRST,
    "footer": "Line 11 .* and 1 more were left out, as a footer",
    "named total": "Line 10 .* was left out, as a footer",
    "unnamed total": "Line 10 .* and 1 more were left out, as a footer",
    "repeated header": "Line 5 .* was left out, as a repeat of the header",
    "markdown": "Line 12 .* was left out, as a footer",
}


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(read, form):
    with warns_of(NOTES.get(form)):
        table = read(FORMS[form])
    assert list(table.index) == list(DATES)
    assert_array_equal(table.to_numpy(), VALUES[:, None])


def test_binary_formats(tmp_path):
    frame = pd.DataFrame({"Date": DATES, "Close": VALUES})[::-1]
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_excel(tmp_path / "a.xlsx", index=False, startrow=2, startcol=1)
    np.save(tmp_path / "a.npy", VALUES)
    for name, note in (("a.parquet", NEWEST_FIRST), ("a.xlsx", NEWEST_FIRST), ("a.npy", None)):
        with warns_of(note):
            assert_array_equal(fbm.read_table(tmp_path / name).to_numpy(), VALUES[:, None])


@pytest.mark.parametrize(
    ("content", "expected", "note"),
    [
        ("v\n1.5\n\n2.5\n3\n\n", [1.5, np.nan, 2.5, 3], None),
        ('v\nNA\n1.5\n""\n2.5\n', [np.nan, 1.5, np.nan, 2.5], None),
        ("-\n1.5\n-\n2.5\n", [np.nan, 1.5, np.nan, 2.5], None),
        ("Wert\n1,5\n2,25\n-3,5\n", [1.5, 2.25, -3.5], None),
        ("water level\n1.5\n2.5\n", [1.5, 2.5], None),
        (",0\n0,1.5\n1,2.5\n2,2\n", [1.5, 2.5, 2], NUMERIC_HEADER),
        ("Year,flow\n1903,5\n1902,9\n1901,6\n", [6, 9, 5], NEWEST_FIRST),
        ("1901 5\n1902 9\n1903 6\n", [5, 9, 6], None),
        ("year,month,v\n1901,2,5\n1901,1,9\n1900,12,6\n", [6, 9, 5], NEWEST_FIRST),
    ],
)
def test_the_one_data_column(read, content, expected, note):
    with warns_of(note):
        table = read(content)
    assert_array_equal(table[data_columns(table)].to_numpy().ravel(), expected)


WALK = (100 + np.random.default_rng(0).normal(size=30).cumsum()).round(2)


@pytest.mark.parametrize(
    "saved",
    [WALK, WALK - WALK[0], np.diff(WALK), (10 * WALK).astype(int)],
    ids=["far from 0", "from 0", "stationary", "whole"],
)
@pytest.mark.parametrize("index", [False, True, "dates"])
def test_the_header_of_an_unnamed_series(read, saved, index):
    series = pd.Series(saved, pd.date_range("2020", periods=len(saved)) if index == "dates" else None)
    with pytest.warns(fbm.FitWarning, match=NUMERIC_HEADER):
        table = read(series.to_csv(index=bool(index)))
    assert_array_equal(table["0"], saved)
    assert "read as a header" in table.attrs["notes"][0]


def test_other_numeric_headers_and_first_values(read):
    with pytest.warns(fbm.FitWarning, match=NUMERIC_HEADER):
        assert_array_equal(read(pd.Series(WALK, name=7203).to_csv(index=False))["7203"], WALK)
    with pytest.warns(fbm.FitWarning, match=NUMERIC_HEADER):
        assert list(read(pd.DataFrame({2001: WALK, 2002: WALK[::-1]}).to_csv(index=False))) == [
            "2001",
            "2002",
        ]
    path = "\n".join(f"{value:g}" for value in (WALK - WALK[0]))  # it begins with a bare 0
    assert [len(read(path, header=header)) for header in (None, False, True)] == [30, 30, 29]
    assert len(read(pd.Series(WALK).to_csv(index=False), header=False)) == 31
    assert list(read("5\n6\n\nv\n1\n2\n", skip=3).v) == [1, 2]


@pytest.mark.parametrize(
    ("above", "row", "below", "note"),
    [
        ("v\n", "{v}", f"{WALK.sum():.2f}", "Line 32 .* as a sum or a mean"),
        (
            "Station,North\nLatitude,51.5\n\nSample,v\n",
            "S{i},{v}",
            "Mean,101.5\nSource: an office, 2024",
            "Line 35 .* as a footer",
        ),
        ("Station,North\nLatitude,51.5\nSample,v\n", "S{i},{v}", "", UNCHECKED),
        ("Station,North\nLatitude,51.5\n\n# Sample,v\n", "S{i},{v}", "", UNCHECKED),
        ("% Values, and their order.\n# -99 is a gap\n", "{i} {v}", "# 31 999.0", None),
        (",7203\n", "{i},{v}", ",3000", "as a header.*Line 32 .* as a footer"),
        ("id,v\n", "#{i},{v}", "", UNCHECKED),
        ("Sample,v\n", "S{i},{v}", "// S31,5\n!S32,7", UNCHECKED),
        ("v\n", "{v}", f"{WALK.sum():.2f}\n{WALK.mean():.2f}", "and 1 more .* as a sum or a mean"),
        ("v\n", "{v}", f"{WALK.mean():.1f}\n{WALK.sum():.1f}", "and 1 more .* as a sum or a mean"),
        (
            "Sample,v\n",
            "S{i},{v}",
            "Total (all),3000\nOverall,101.5\nSD,2.5",
            "Line 32 .* and 2 more .* as a footer",
        ),
        ("Sample,v\nTotal,3000\n", "S{i},{v}", "", "Line 2 .* as a sum or a mean"),
    ],
)
def test_what_surrounds_the_data_is_left_out(read, above, row, below, note):
    with warns_of(note):
        table = read(above + "".join(row.format(i=i + 1, v=v) + "\n" for i, v in enumerate(WALK)) + below)
    assert_array_equal(table[data_columns(table)].to_numpy().ravel(), WALK)


def test_a_sum_by_chance_is_data(read):
    assert len(read("v\n1\n1\n-1\n1\n-1\n1\n-1\n1\n")) == 8


def test_a_name_that_recurs_is_no_total(read):
    rows = [f"T{i},{year},{i}.5" for i in range(2000) for year in (2001, 2002)]
    content = "\n".join(["ticker,year,v", "MAX,2001,1", "MAX,2002,2", *rows, "SUM,2001,3", "SUM,2002,4"])
    assert len(read(content)) == len(read(content, by="ticker")) == 4004


def test_a_column_is_interpreted_when_it_is_used(read):
    frame = pd.DataFrame({"v": WALK, "ratio": [*WALK[:9], "#DIV/0!", *WALK[10:]], "flag": "a", "other": "b"})
    with pytest.warns(fbm.FitWarning, match="Line 11: '#DIV/0!' in column ratio"):
        table = read(frame.rename(columns={"other": "flag"}).to_csv(index=False, sep=";").replace(".", ","))
    assert_array_equal(table["v"], WALK)
    assert data_columns(table) == ["v", "ratio"]
    assert_array_equal(table["ratio"].drop(9).astype(float), np.delete(WALK, 9))
    for used in (lambda: fbm.fit(table["ratio"]), lambda: fbm.fit(table["v"], exog=table["ratio"])):
        with pytest.raises(fbm.InputError, match="Line 11: '#DIV/0!' in column ratio"):
            used()


def test_declared_codes_are_gaps_in_data_but_not_in_labels(read):
    table = read("frame,v\n98,1.5\n99,99\n100,M\n101,-999.9\n102,2\n", missing=[99, "M", "-999.9"])
    assert_array_equal(table.to_numpy().T, [range(98, 103), [1.5, np.nan, np.nan, np.nan, 2]])
    with pytest.raises(fbm.InputError, match="missing must be"):
        read("v\n1\n", missing=[None])


@pytest.mark.parametrize(
    ("index", "is_data"),
    [(WALK, True), (np.sort(WALK), True), ((10 * WALK).round(), True), (np.arange(30) % 15, False)],
)
def test_a_column_called_index_is_judged_by_its_values(read, index, is_data):
    table = read(pd.DataFrame({"Index": index, "v": WALK}, pd.date_range("2020", periods=30)).to_csv())
    assert data_columns(table) == ["Index"] * is_data + ["v"]
    assert data_columns(read(pd.DataFrame({"v": WALK}).query("v < 99").to_csv())) == ["v"]


def test_blocks_are_joined_exactly_whatever_each_needs(read, monkeypatch):
    monkeypatch.setattr("fbm_jax.io.body._BLOCK_BYTES", 1)
    frame = pd.DataFrame(
        {"v": np.random.default_rng(0).normal(size=2000)}, pd.date_range("2000", periods=2000)
    )
    lines = frame.to_csv().splitlines()
    lines[700], lines[1200] = lines[700] + ",,", lines[1200].replace("-", "/", 2)
    lines[1700], frame.iloc[1699] = lines[1700][:11] + "n/a", np.nan
    pd.testing.assert_frame_equal(
        read("\n".join(lines)), frame.rename_axis("index"), check_exact=True, check_freq=False
    )


def test_very_long_lines(read):
    frame = pd.DataFrame(np.random.default_rng(0).normal(size=(4, 8000))).add_prefix("y")
    pd.testing.assert_frame_equal(read(frame.to_csv(index=False)), frame, check_exact=True)


@pytest.mark.parametrize("content", ["Close,\n1.5,\n2,\n", "Details,Values\n" + text(), FORMS["yfinance"]])
def test_the_header_row_gives_the_names(read, content):
    assert list(read(content).columns) == ["Close"]


def test_a_reversal_is_noted(read):
    with pytest.warns(fbm.FitWarning, match="time order"):
        read(text(order=-1))


@pytest.mark.parametrize(
    ("content", "message", "remedy"),
    [
        (text().replace("12.00", "oops"), "Line 7: 'oops' in column Close", None),
        (text().replace("1234.50", "oops"), "Line 2: 'oops'", None),
        (text().replace("01-12", "01-11"), "2024-01-11 is repeated in line 5", None),
        (text().replace("01-12", "02-12"), "out of order", None),
        (text().replace("01-12", "13-01"), "Line 5.*not a date", None),
        (text() + "2024-02-01,1,2\n", "Line 10 has 3 cells", None),
        ("a;b\n1,5;2\n2.5;3\n3,5;4\n", "Line 3.*decimal mark", None),
        ("a,a\n1,2\n3,5\n", "both called", None),
        ("v\n#DIV/0!\n1\n2\n", "Line 2", None),
        ("v\nabout 1.5\n1\n2\n", "Line 2", None),
        ("v\nabout 460\n1\n2\n", "Line 2", None),
        ("~460\n1\n2\n", "Line 1", None),
        ("v\n1\n2\n460 (est.)\n", "Line 4", None),
        ("k,v\nS1,<5\nS2,6\nS3,8\n", "Line 2", None),
        ("year,v\n1901,1\nSubtotal,1\n1902,5\n1903,2\n", "Line 3: 'Subtotal'", None),
        (text() + "2024-02-01\n", "Line 10 has 1 cell", None),
        ("yr mm v\n2024 1 5\n2024 2 7\n2024 3 6\n2024 4 8 Provisional\n", "Line 5 has 4 cells", None),
        (text(header=("Date", '"a\nb"')).replace("12.00", "oops"), "Line 8", None),
        (text().replace("12.00", '"12'), "Line 7 opens a quotation", None),
        (gzip.compress(text().encode(), mtime=0)[:-9], "damaged", None),
        (zipped({"a.csv": "v\n1\n2", "b.csv": ""}), "a.csv, b.csv", {"sheet": "a.csv"}),
        (b"\xd0\xcf\x11\xe0\xa1\xb1", "an .xls workbook.*not supported", None),
        (b"\x89HDF\r\n", "netCDF or HDF5", None),
        (zipped({"mimetype": "application/vnd.oasis", "content.xml": ""}), "OpenDocument", None),
        ('[{"v": 1.5},\n{"v": 2}]', "JSON", None),
        ("<html><td>1.5</td>\n2\n", "web page", None),
        ("", "empty", None),
        (b"\x1f\x8b\x08\x00" + bytes(range(256)), "not text", None),
        (b"PK\x03\x04 broken", "workbook", None),
        ("d,v\n01/02/2024,1\n01/03/2024,2\n", "day or the month", {"dayfirst": True}),
        ("a;b\n1.234;5\n2.345;6\n", "decimal mark or groups", {"decimal": ","}),
        ("1,5\n2,7\n", "one number or 2", {"sep": ","}),
    ],
)
def test_faults_and_ambiguities_are_named(read, content, message, remedy):
    with pytest.raises(fbm.InputError, match=message):
        read(content)
    if remedy:
        assert len(read(content, **remedy)) == 2


@settings(max_examples=400)
@given(
    values=st.lists(st.integers(-(10**9), 10**9), min_size=3, max_size=12),
    digits=st.integers(0, 4),
    marks=st.sampled_from([("", "."), (",", "."), ("", ","), (".", ","), (" ", ",")]),
    sep=st.sampled_from([",", ";", "\t"]),
    keyed=st.booleans(),
    header=st.booleans(),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
)
def test_the_right_numbers_or_an_input_error(read, values, digits, marks, sep, keyed, header, encoding):
    values = np.array(values) / 10**digits
    cells = [
        f"{value:,.{digits}f}".translate(str.maketrans({",": marks[0], ".": marks[1]})) for value in values
    ]
    if marks[0] == "." and not digits and not (keyed and sep == ";"):
        return  # 1.234 with nothing to suggest otherwise is a decimal number
    rows = [
        f"{1990 + i}{sep}" * keyed + (f'"{cell}"' if sep in cell else cell) for i, cell in enumerate(cells)
    ]
    with contextlib.suppress(fbm.InputError):
        table = read("\n".join([f"year{sep}" * keyed + "value"] * header + rows).encode(encoding))
        assert_array_equal(table.iloc[:, int(keyed) :].to_numpy(), values[:, None])


@pytest.mark.filterwarnings("ignore:Line .* left out, as a footer")
@settings(max_examples=400)
@given(
    st.binary(max_size=40)
    | st.lists(
        st.sampled_from(
            [
                *'0123,,;."\n\n\n\t -#a$',
                *["2024-01-02", "1/2/03", "NA", "year", "month", "\r", "1999", "10:30", "%", "inf", "200001"],
            ]
        )
    ).map("".join)
)
def test_anything_gives_a_table_or_an_input_error(read, content):
    with contextlib.suppress(fbm.InputError):
        assert isinstance(read(content), pd.DataFrame)
