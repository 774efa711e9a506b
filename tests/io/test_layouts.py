"""Series across the rows, several tables, and headers among legends and units."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import fbm_jax as fbm

V = (50 + np.random.default_rng(0).normal(size=(6, 24)).cumsum(axis=1)).round(2)
LANDS = ["Aland", "Korea, Rep.", "Cland", "Dland", "Eland", "Fland"]
YEARS = np.arange(1990, 2014)
MONTHS = pd.date_range("2010-01-01", periods=24, freq="MS")
QUARTERS = pd.period_range("2010", periods=24, freq="Q")


@pytest.mark.parametrize(
    ("headings", "times"),
    [
        (YEARS, YEARS),
        ([f"{year} [YR{year}]" for year in YEARS], YEARS),
        ([f"Y{year}" for year in YEARS], YEARS),
        (MONTHS.strftime("%Y-%m"), MONTHS),
        (MONTHS.strftime("%YM%m"), MONTHS),
        (MONTHS.strftime("%Y%m"), MONTHS),
        (QUARTERS.strftime("%Y-Q%q"), QUARTERS.to_timestamp()),
    ],
)
@pytest.mark.parametrize("form", ["plain", "bank", "parquet"])
def test_series_across_the_rows(read, headings, times, form):
    values = V.copy()
    values[2], values[:, 0] = np.nan, np.nan
    wide = pd.DataFrame(values, pd.Index(LANDS, name="Country"), list(map(str, headings)))
    wide.insert(0, "Indicator", "GDP")
    content = wide.to_parquet() if form == "parquet" else wide.to_csv()
    if form == "bank":
        rows = wide.to_csv(quoting=1, lineterminator="\n").replace("\n", ",\n")
        content = '"Source","Indicators",\n\n"Updated","2024-06-28",\n\n' + rows
    with pytest.warns(fbm.FitWarning, match="Each of the 6 rows was read as a series"):
        table = read(content)
    assert_array_equal(table[LANDS].to_numpy(float).T, values)
    assert list(table.get("year", table.index)) == list(times)


def test_newest_first_flags_and_stray_cells_across_the_rows(read):
    cells = V[:, ::-1].astype(object)
    cells[0, :12], cells[1, 3], cells[4, 5], cells[5, 5] = (
        [f"{v} p" for v in cells[0, :12]],
        ": c",
        "oops",
        "?!",
    )
    with pytest.warns(
        fbm.FitWarning,
        match="13 of the cells.*Each of the 6 rows.*newest row.*Line 6: 'oops' under 2008.*Line 7",
    ):
        table = read(pd.DataFrame(cells, LANDS, YEARS[::-1]).to_csv(sep="\t"))
    assert_array_equal(table["Aland"], V[0])
    assert np.isnan(table["Korea, Rep."][20])


@pytest.mark.parametrize(
    "labels",
    [
        range(1, 7),
        *([form.format(i) for i in range(1, 7)] for form in ("01-0{}", "Week {}", "0{}:00:00", "M0{}")),
    ],
)
def test_days_under_years_run_down_unless_told_otherwise(read, labels):
    content = pd.DataFrame(V, pd.Index(labels, name="k"), YEARS).to_csv()
    with warnings.catch_warnings(action="ignore", category=fbm.FitWarning):
        assert_array_equal(read(content)["1990"], V[:, 0])
    assert_array_equal(read(content, across=True).iloc[:, 1:].T, V)


@pytest.mark.parametrize("names", [[f"S{1001 + i}" for i in range(24)], YEARS])
def test_a_column_of_text_that_names_no_series_turns_nothing(read, names):
    table = pd.DataFrame(V, columns=names)
    table.insert(0, "flag", "ok")
    table.insert(0, "doy", range(1, 7))
    assert_array_equal(read(table.to_csv(index=False)).iloc[:, 2:], V)


@pytest.mark.parametrize("names", ["u v w", "mo dy temp", "x EUR/USD GBP/USD"])
def test_short_names_under_a_title_are_no_units(read, names):
    table = read(f"# wind from sonic\n# {names}\n" + "".join(f"1 {a} {b}\n" for a, b in V[:2].T))
    assert list(table) == names.split()


def test_gaps_and_calibrations_are_no_tables(read):
    rows = [f"{a},{b},{c}" for a, b, c in V[:3].T]
    with pytest.warns(fbm.FitWarning, match="were read as gaps"):
        assert len(read("\n".join(["a,b,c", *rows[:12], ",,", "NA,NA,NA", *rows[12:]]))) == 26
    gains = [f"{i},1.5,0.25,10" for i in range(12)]
    assert_array_equal(read("\n".join(["Channel,gain,offset,range", *gains, "", "a,b,c", *rows])), V[:3].T)


def test_a_first_table_may_be_short_or_begin_with_text(read):
    sites = pd.DataFrame({"site": "A", "date": MONTHS, "v": V[0]}).to_csv(index=False)
    annual = "year,v\n" + "".join(f"{year},{v}\n" for year, v in zip(YEARS[:8], V[1], strict=False))
    for first, second, lengths in ((sites, annual, [24, 8]), (annual, sites, [8, 24])):
        assert [len(read(f"{first}\nOthers\n{second}", table=i)) for i in (1, 2)] == lengths


def test_merging_a_long_table_names_its_series(read):
    long = pd.DataFrame({"date": MONTHS.repeat(2), "site": ["A", "B"] * 24, "v": V[:2].ravel()})
    with pytest.warns(fbm.FitWarning, match='by="site"'):
        read(long.to_csv(index=False), repeats="mean")


def test_across_can_be_refused_and_needs_times(read):
    with pytest.warns(fbm.FitWarning, match="not understood as times"):
        assert read(pd.DataFrame(V, LANDS, YEARS).to_csv(), across=False).shape == (6, 25)
    with pytest.raises(fbm.InputError, match="across needs a header"):
        read("a,b\n1,2\n3,4\n", across=True)


MONTHLY = pd.DataFrame({"A": V[0], "B": V[1]}, MONTHS.strftime("%Y%m")).to_csv()
YEARLY = pd.DataFrame({"A": V[2], "B": V[3]}, YEARS).to_csv()
WIDER = pd.DataFrame(np.tile(V[2:].T, (2, 1)), range(1900, 1948), list("ACDE")).to_csv()


@pytest.mark.parametrize(
    "second",
    [
        f"\n Yearly\n{YEARLY}",
        f"\n{YEARLY}",
        f",,\nYearly,,\n\n{YEARLY}",
        f"\nOthers\n{WIDER}",
        "\n" + MONTHLY.replace(",5", ",6"),
    ],
)
def test_the_first_of_several_tables_is_read(read, second):
    content = f"Returns\n\n{MONTHLY}{second}"
    with pytest.warns(fbm.FitWarning, match="has 2 tables, and the first was read.*table=2"):
        assert_array_equal(read(content), V[:2].T)
    assert_array_equal(read(content, table=1), V[:2].T)
    assert_array_equal(read(content, table=2)["A"], read(second.lstrip(",\n"))["A"])
    with pytest.raises(fbm.InputError, match="has only 2"):
        read(content, table=3)


def test_a_line_of_a_later_table_keeps_its_number(read):
    with pytest.warns(fbm.FitWarning, match="Line 28: 'x' in column A"):
        read(f"{MONTHLY}\n{YEARLY.replace(str(V[2, 0]), 'x', 1)}", table=2)


def test_pages_and_stations_are_one_table(read):
    header, *rows = MONTHLY.splitlines()
    with pytest.warns(fbm.FitWarning, match="a repeat of the header"):
        assert len(read("\n".join([header, *rows[:12], "", header, *rows[12:]]))) == 24
    stations = [pd.DataFrame({"date": MONTHS, "site": i, "v": V[i]}).to_csv(index=False) for i in (1, 2)]
    with pytest.warns(fbm.FitWarning, match="a repeat of the header"):
        assert len(read("\n".join(stations), by="site")) == 48


@pytest.mark.parametrize(
    "top",
    [
        "#day WAVE AIR\n#dy m degC\n",
        "# Made by hand\n#day WAVE AIR\n",
        "Legend starts\nWAVE its height\nAIR temperature of the air\nLegend ends\n*day WAVE AIR\n",
        "day WAVE AIR\nmeasured by laser in a lab\ndays metres kelvin\n",
        "day WAVE AIR\nm K\n--- --- ---\n",
    ],
)
def test_names_among_units_and_legends(read, top):
    table = read(top + "".join(f"{i} {a} {b}\n" for i, (a, b) in enumerate(V[:2].T)))
    assert list(table) == ["day", "WAVE", "AIR"]
    assert_array_equal(table["AIR"], V[1])


@pytest.mark.parametrize("rule", ["last", "mean"])
def test_repeats_are_merged_as_they_are_read(read, rule):
    table = pd.DataFrame({"v": V[0], "site": 7}, MONTHS[np.arange(24) // 2].rename("date"))
    with pytest.warns(fbm.FitWarning, match=r"repeated in 12 rows \(the first is line 3\)"):
        found = read(table.to_csv(), repeats=rule)
    assert_array_equal(found, table.groupby("date").agg(rule))
    assert len(read(table.to_csv(), repeats="keep")) == 24


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"\x72\x02\x01\x00\x0e\x00" + bytes(200), "a Stata file.*export delimited"),
        (b"<stata_dta><header>", "a Stata file"),
        ('<?xml version="1.0"?>\n<TrackMate version="7">', "TrackMate's XML.*Spots"),
        ('<?xml version="1.0"?>\n<Tracks nTracks="3">', "TrackMate's XML"),
    ],
)
def test_other_programs_files_are_named_with_what_to_export(read, content, message):
    with pytest.raises(fbm.InputError, match=message):
        read(content)
