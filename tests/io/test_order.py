"""However a file tells the time, its rows come out in that order, or something is said."""

import re

import numpy as np
import pandas as pd
import pytest
from notes import warns_of
from numpy.testing import assert_array_equal

import fbm_jax as fbm

V = (100 + np.random.default_rng(0).normal(size=48).cumsum()).round(2)
HOURS, DAYS, WEEKS, MONTHS, QUARTERS, YEARS = (
    pd.date_range("1996-01-01", periods=48, freq=step) for step in ("h", "D", "7D", "MS", "QS", "YS")
)
NAMES = [f"{month:%b}" for month in MONTHS[:12]]
# The header, the times, how a row spells one, and whether they become the index.
CLOCKS = {
    "YYYYMM": ("Date", MONTHS, lambda t: f"{t:%Y%m}", True),
    "unnamed YYYYMM": ("", MONTHS, lambda t: f"{t:%Y%m}", True),
    "YYYY.MM": ("Date", MONTHS, lambda t: f"{t.year + t.month / 100:g}", True),
    "MM.YYYY": ("Monat", MONTHS, lambda t: f"{t:%m.%Y}", True),
    "YYYYMmm": ("Period", MONTHS, lambda t: f"{t:%YM%m}", True),
    "Mon-yy": ("Month", MONTHS, lambda t: f"{t:%b-%y}", True),
    "German": ("Zeit", MONTHS, lambda t: f"{t:%b %Y}".replace("Mar", "März").replace("Dec", "Dez."), True),
    "compact": ("trade_date", DAYS, lambda t: f"{t:%Y%m%d}", True),
    "ISO weeks": ("Week", WEEKS, lambda t: f"{t:%G-W%V}", True),
    "Qq YYYY": ("Quarter", QUARTERS, lambda t: f"Q{t.quarter} {t.year}", True),
    "qQyy": ("Quarter", QUARTERS, lambda t: f"{t.quarter}Q{t:%y}", True),
    "fiscal": ("Year", YEARS, lambda t: f"{t.year}-{(t.year + 1) % 100:02}", True),
    "FY": ("Year", YEARS, lambda t: f"FY{t.year}/{t.year + 1}", True),
    "date and hour": ("Date,Hour", HOURS, lambda t: f"{t:%F},{t.hour}", True),
    "date and HHMM": ("Date,Time", HOURS, lambda t: f"{t:%Y%m%d,%H%M}", True),
    "time and date": ("Time,Date", HOURS, lambda t: f"{t:%I:%M %p,%F}", True),
    "epoch": ("unix", DAYS, lambda t: t.value // 10**9, False),
    "milliseconds": ("open_time", DAYS, lambda t: t.value // 10**6, False),
    "time of day": ("Time", WEEKS, lambda t: f"10:{t.week:02}:00", False),
    "year and month": ("Year,Month", MONTHS, lambda t: f"{t.year},{t.month}", False),
    "year and name": ("Month,Year", MONTHS, lambda t: f"{t:%B,%Y}", False),
    "year and M01": ("Year,Period", MONTHS, lambda t: f"{t:%Y,M%m}", False),
    "year and quarter": ("Year,Qtr", QUARTERS, lambda t: f"{t.year},{t.quarter}", False),
    "down to hours": ("YR,MO,DY,HR", HOURS, lambda t: f"{t:%Y,%m,%d,%H}", False),
    "two-digit years": ("YY,MM", QUARTERS, lambda t: f"{t:%y,%m}", False),
    "Mon-yy across 1950": ("Month", MONTHS - pd.DateOffset(years=48), lambda t: f"{t:%b-%y}", True),
    "a finer clock": ("year,t", DAYS, lambda t: f"{t.year},{t.day_of_year / 400}", False),
    "no header": (None, MONTHS, lambda t: f"{t.year},{t.month}", False),
}


def text(name, rows=slice(None)):
    header, times, spell, _ = CLOCKS[name]
    lines = np.array([f"{spell(time)},{value}" for time, value in zip(times, V, strict=True)])[rows]
    return "\n".join([f"{header},v"] * (header is not None) + list(lines))


@pytest.mark.parametrize("name", CLOCKS)
def test_either_direction_gives_time_order(read, name):
    _, times, _, indexed = CLOCKS[name]
    forward = read(text(name))
    with pytest.warns(fbm.FitWarning, match="The newest row came first"):
        backward = read(text(name, slice(None, None, -1)))
    assert (forward.attrs["notes"], len(backward.attrs["notes"])) == ([], 1)
    pd.testing.assert_frame_equal(forward, backward)
    assert_array_equal(forward.iloc[:, -1], V)
    assert list(forward.index) == list(times if indexed else range(48))


@pytest.mark.parametrize(
    "name", [name for name, clock in CLOCKS.items() if re.search(",[A-Z]", clock[0] or "")]
)
def test_times_in_several_columns_are_sorted(read, name):
    with pytest.warns(fbm.FitWarning, match="out of order, so they were put in time order"):
        table = read(text(name, np.arange(48).reshape(4, 12).T.ravel()))
    assert_array_equal(table["v"], V)
    assert "out of order" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    "label",
    [
        lambda i: f"{2000 + i // 12},{(i + 9) % 12 + 1}",  # water years
        lambda i: f"{'' if i % 12 else 2000 + i // 12},{i % 12 + 1}",  # merged cells
        lambda i: f"{2000 + i},{7 * i % 12 + 1}",  # the month of each year's peak
    ],
)
def test_rows_that_only_look_out_of_order_stay(read, label):
    table = read("Year,Month,v\n" + "".join(f"{label(i)},{v}\n" for i, v in enumerate(V)))
    assert_array_equal(table["v"], V)
    assert table.attrs["notes"] == []


@pytest.mark.parametrize(
    ("name", "row", "following"),
    [
        ("year and M01", "1996,M13", "1997,M01"),
        ("year and M01", "1996,Total", "1997,M01"),
        ("year and name", "Annual,1996", "January,1997"),
    ],
)
def test_a_row_for_the_whole_year_is_left_out(read, name, row, following):
    with pytest.warns(fbm.FitWarning, match="Line 14 .* left out, as a sum or a mean"):
        table = read(text(name).replace(following, f"{row},101.5\n{following}"))
    assert_array_equal(table["v"], V)
    assert "Line 14" in table.attrs["notes"][0]


@pytest.mark.parametrize(
    "label", [lambda i: f"{48 - i}kk2020", lambda i: 48 - i, lambda i: 59000 - i * i / 7]
)
def test_labels_that_are_not_understood_are_named(read, label):
    with pytest.warns(fbm.FitWarning, match="Column when was not understood as times"):
        table = read("when,v\n" + "".join(f"{label(i)},{v}\n" for i, v in enumerate(V)))
    assert_array_equal(table["v"], V)
    assert "order of the rows was not checked" in table.attrs["notes"][0]


def test_the_change_to_summer_time(read):
    table = read("t,v\n2020-03-08 01:00 EST,1\n2020-03-08 03:00 EDT,2\n")
    assert list(table.index.hour) == [6, 7]


def test_long_tables(read):
    a, b = (pd.DataFrame({"Date": DAYS, "id": name, "v": values}) for name, values in (("NA", V), ("B", -V)))
    content = pd.concat([a, b[5:]]).sort_values("Date", ascending=False, kind="stable").to_csv(index=False)
    with pytest.raises(fbm.InputError, match='by="id"'):
        read(content)
    with pytest.warns(fbm.FitWarning, match="The newest row came first"):
        frame = fbm.fit(read(content, by="id").groupby("id")["v"], 0.5).to_frame()
    assert frame["mu"].to_dict() == pytest.approx({"NA": np.diff(V).mean(), "B": -np.diff(V[5:]).mean()})
    with pytest.raises(fbm.InputError, match="repeated in line"):
        read(content + "1996-01-01,NA,5\n", by="id")
    stations = (
        pd.concat([a, b]).drop(columns="Date").assign(Year=[*MONTHS.year] * 2, Month=[*MONTHS.month] * 2)
    )
    with pytest.warns(fbm.FitWarning, match="column id tells several series apart"):
        table = read(stations.replace("NA", "A").to_csv(index=False))
    assert 'by="id"' in table.attrs["notes"][0]


@pytest.mark.parametrize("names", [NAMES, range(1, 13), NAMES[9:] + NAMES[:9]])
@pytest.mark.parametrize("order", [1, -1])
def test_a_year_by_month_table(read, names, order):
    wide = pd.DataFrame(np.append(V[:-2], [np.nan] * 2).reshape(4, 12), range(1996, 2000), names)
    content = wide.assign(Annual=5.5)[::order].rename_axis("Year").to_csv(na_rep="***")
    note = "The newest row came first" if order == -1 else None
    with warns_of(note):
        series = read(content, monthly=True)["value"]
    assert_array_equal(series, V[:-2])
    assert (np.diff(series.index.month) % 12 == 1).all()
    with warns_of(note):
        assert read(content).shape == (4, 14)


def test_a_last_column_called_year_may_be_the_mean(read):
    wide = pd.DataFrame(V.reshape(4, 12), range(1996, 2000), NAMES)
    content = wide.assign(YEAR=wide.mean(axis=1).round(2)).to_string()
    assert read(content, monthly=True)["value"].to_dict() == dict(zip(MONTHS, V, strict=True))


def test_its_last_year_may_stop_short(read):
    rows = [" ".join(map(str, [1996 + i, *V[12 * i : min(12 * i + 12, 40)]])) for i in range(4)]
    series = read("\n".join([" ".join(["Year", *NAMES]), *rows]), monthly=True)["value"]
    assert series.to_dict() == dict(zip(MONTHS[:40], V[:40], strict=True))
    with pytest.raises(fbm.InputError, match="needs a column of years"):
        read(text("YYYYMM"), monthly=True)
