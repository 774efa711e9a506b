import contextlib

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

import fbm_jax as fbm
from fbm_jax.data import table as table_module
from fbm_jax.data.files.columns import data_columns

pytestmark = pytest.mark.filterwarnings("ignore::fbm_jax.FitWarning")
DATES = pd.date_range("2024-01-09", periods=8)
VALUES = np.array([1234.5, 987.25, -3.75, np.nan, 1000000.5, 12.0, 0.5, 2048.75])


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
    "blank rows": "\n" + text().replace("\n2024-01-11", "\n\n,\n2024-01-11") + "\n\n",
    "stray spaces": text(" , "),
    "trailing separator": text().replace("\n", ",\n"),
    "newest first": text(order=-1),
    **{f"missing as {mark}": text(missing=mark) for mark in ("null", "NA", "#N/A", ".", "NaN")},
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
        )
    },
}


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    path = tmp_path_factory.mktemp("tables") / "file"

    def read(content, **options):
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return fbm.read_table(path, **options)

    return read


@pytest.mark.parametrize("form", FORMS)
def test_each_form_gives_the_clean_result(read, form):
    table = read(FORMS[form])
    assert list(table.index) == list(DATES)
    assert_array_equal(table.to_numpy(), VALUES[:, None])


def test_binary_formats(tmp_path):
    frame = pd.DataFrame({"Date": DATES, "Close": VALUES})[::-1]
    frame.to_parquet(tmp_path / "a.parquet")
    frame.to_excel(tmp_path / "a.xlsx", index=False, startrow=2, startcol=1)
    np.save(tmp_path / "a.npy", VALUES)
    for name in ("a.parquet", "a.xlsx", "a.npy"):
        assert_array_equal(fbm.read_table(tmp_path / name).to_numpy(), VALUES[:, None])


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("v\n1.5\n\n2.5\n3\n\n", [1.5, np.nan, 2.5, 3]),
        ('v\nNA\n1.5\n""\n2.5\n', [np.nan, 1.5, np.nan, 2.5]),
        ("Wert\n1,5\n2,25\n-3,5\n", [1.5, 2.25, -3.5]),
        ("water level\n1.5\n2.5\n", [1.5, 2.5]),
        (",0\n0,1.5\n1,2.5\n2,2\n", [1.5, 2.5, 2]),
        ("Year,flow\n1903,5\n1902,9\n1901,6\n", [6, 9, 5]),
        ("1901 5\n1902 9\n1903 6\n", [5, 9, 6]),
        ("year,month,v\n1901,2,5\n1901,1,9\n1900,12,6\n", [6, 9, 5]),
    ],
)
def test_the_one_data_column(read, content, expected):
    table = read(content)
    assert_array_equal(table[data_columns(table)].to_numpy().ravel(), expected)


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


def test_the_size_limit(tmp_path):
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(table_module.MAX_BYTES + 1)
    with pytest.raises(fbm.InputError, match="256 MiB"):
        fbm.read_table(tmp_path / "large.csv")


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


@settings(max_examples=400)
@given(
    st.binary(max_size=40)
    | st.lists(st.sampled_from([*'0123,,;."\n\n\n\t -#a$', "2024-01-02", "1/2/03", "NA", "year", "\r"])).map(
        "".join
    )
)
def test_anything_gives_a_table_or_an_input_error(read, content):
    with contextlib.suppress(fbm.InputError):
        assert isinstance(read(content), pd.DataFrame)
