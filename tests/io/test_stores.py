"""NetCDF files and Zarr stores. netCDF4-python writes most of them, and says what they hold."""

import json
import warnings

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import fbm_jax as fbm
from fbm_jax.io import stores
from fbm_jax.series.fields import decoded

netCDF4 = pytest.importorskip("netCDF4")

CLASSIC = ["NETCDF3_CLASSIC", "NETCDF3_64BIT_OFFSET", "NETCDF3_64BIT_DATA"]
VALUES = np.arange(1, 71, dtype="i2").reshape(10, 7)

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def read(path, name="v"):
    with stores.open_store(path) as store:
        return store.variable(store.find(name)).load()


def write(path, stored, attrs, form="NETCDF4", **options):
    attrs = dict(attrs)
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.createDimension("time", len(stored))
        fill = attrs.pop("_FillValue", None)
        variable = file.createVariable("v", stored.dtype, "time", fill_value=fill, **options)
        variable.set_auto_maskandscale(False)
        variable.setncatts(attrs)
        variable[:] = stored
    return path


@st.composite
def variables(draw):
    """Stored numbers from all over their type's range, and attributes that pick out some of them."""
    dtype = np.dtype(draw(st.sampled_from(["i1", "i2", "i4", "i8", "u1", "u2", "u4", "u8", "f4", "f8"])))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    if dtype.kind == "f":
        stored = rng.normal(size=30).astype(dtype)
    else:
        stored = rng.integers(np.iinfo(dtype).min, np.iinfo(dtype).max, 30, dtype, endpoint=True)
    stored[0] = netCDF4.default_fillvals[dtype.str[1:]]
    flag = draw(st.sampled_from([None, "true", "True", "false" if dtype.kind == "i" else None]))
    order = stored.view(f"u{dtype.itemsize}") if dtype.kind == "i" and flag in ("true", "True") else stored
    ranked, factor = stored[order.argsort()], draw(st.sampled_from([np.float32, np.float64]))
    possible = {
        "_FillValue": stored[1],
        "missing_value": stored[2 : draw(st.integers(3, 4))],
        "valid_range": ranked[[3, -4]],
        "valid_min": ranked[5],
        "valid_max": ranked[-6],
        "scale_factor": factor(draw(st.sampled_from([0.01, -3]))),
        "add_offset": factor(273.15),
    }
    attrs = {key: value for key, value in possible.items() if draw(st.booleans())}
    can_be_classic = dtype.str[1:] in ("i1", "i2", "i4", "f4", "f8")
    form = draw(st.sampled_from(["NETCDF4", CLASSIC[2], *CLASSIC[:1] * can_be_classic]))
    return stored, attrs | ({"_Unsigned": flag} if flag else {}), form


def check_against_netcdf4(path):
    with netCDF4.Dataset(path) as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")
        expected = file["v"][:].astype(float).filled(np.nan)
    assert_allclose(read(path), expected, rtol=1e-6)


@pytest.mark.slow
@settings(max_examples=300)
@given(variable=variables())
def test_values_and_gaps_are_those_of_netcdf4(tmp_path_factory, variable):
    check_against_netcdf4(write(tmp_path_factory.mktemp("packed") / "v.nc", *variable))


UNSIGNED = {"_Unsigned": "true"}


@pytest.mark.parametrize(
    ("stored", "attrs", "expected"),
    [
        (np.int8([1, -56, -1]), UNSIGNED, [1, 200, 255]),
        (np.int8([1, -56, -1]), UNSIGNED | {"missing_value": np.int8(-1)}, [1, 200, np.nan]),
        (
            np.int8([1, -56, -1]),
            UNSIGNED | {"valid_max": np.int8(-6), "scale_factor": 0.5},
            [0.5, 100, np.nan],
        ),
        (np.int8([1, -56, -1]), UNSIGNED | {"valid_range": np.int16([2, 250])}, [np.nan, 200, np.nan]),
        (np.uint8([1, 200]), {"_Unsigned": "false"}, [1, -56]),
        (np.int64([1, -(2**63) + 2, -(2**63) + 3]), {}, [1, np.nan, -(2.0**63)]),
        (np.uint64([1, 2**64 - 2, 2**64 - 1]), {}, [1, np.nan, 2.0**64]),
        (np.int16([1, 30000]), {"scale_factor": np.int16(10)}, [10, 300000]),
        (np.float32([1, -999.9]), {"missing_value": -999.9}, [1, np.nan]),
        (np.int16([1, -999]), {"missing_value": "-999", "scale_factor": "0.5"}, [0.5, np.nan]),
    ],
)
def test_known_values(tmp_path, stored, attrs, expected):
    assert_array_equal(read(write(tmp_path / "v.nc", stored, attrs)), expected)


@pytest.mark.parametrize("chunks", [None, 2])
def test_an_array_that_is_still_packed_is_unpacked_in_python(chunks):
    packed = xr.DataArray(np.int8([1, -56, -1]), attrs=UNSIGNED | {"units": "K"})
    packed = packed.chunk(chunks) if chunks else packed
    assert_array_equal(decoded(packed), [1, 200, 255])
    plain = decoded(packed.assign_attrs(missing_value=np.int8(-1), add_offset=1.0))
    assert (plain.attrs, plain.chunks) == ({"units": "K"}, packed.chunks)
    assert_array_equal(plain, [2, 201, np.nan])


@pytest.mark.parametrize(
    "attrs",
    [
        {"valid_range": "0, 1"},
        {"valid_range": [0.0, 1.0, 1.5]},
        {"valid_max": "1"},
        {"missing_value": "none"},
        {"scale_factor": [2.0, 3.0]},
        {"add_offset": ""},
    ],
    ids=str,
)
def test_an_attribute_of_the_wrong_type_is_ignored_with_a_note(tmp_path, attrs):
    with pytest.warns(fbm.FitWarning, match=f"The {next(iter(attrs))} of v was ignored"):
        assert_array_equal(read(write(tmp_path / "v.nc", np.array([1.0, 2.0]), attrs)), [1, 2])


def test_packed_times_are_unpacked_before_they_become_dates(tmp_path):
    time = ("time", np.int16([0, 4]), {"units": "days since 2000-01-01", "scale_factor": 0.5})
    xr.Dataset({"v": ("time", [1.0, 2.0])}, {"time": time}).to_netcdf(tmp_path / "v.nc")
    assert_array_equal(read(tmp_path / "v.nc").time, np.array(["2000-01-01", "2000-01-03"], "M8[ns]"))


@pytest.mark.parametrize("form", CLASSIC)
@pytest.mark.parametrize("layout", ["fixed", "one record variable", "two record variables"])
def test_a_classic_file_that_lost_any_of_its_values_is_refused(tmp_path, form, layout):
    path = tmp_path / "v.nc"
    with netCDF4.Dataset(path, "w", format=form) as file:
        file.setncatts({"title": "odd", "levels": np.int16([1, 2, 3])})
        file.createDimension("time", 10 if layout == "fixed" else None)
        file.createDimension("x", 7)
        if layout != "one record variable":
            file.createVariable("flag", "i1", "time")[:] = np.ones(10)
        file.createVariable("v", "i2", ("time", "x"))[:] = VALUES
    whole = path.read_bytes()
    end = whole.rindex(VALUES[-1].astype(">i2").tobytes()) + VALUES[-1].nbytes
    assert_array_equal(read(path), VALUES)
    for length in (*range(4, end, 5), end - 1):
        path.write_bytes(whole[:length])
        with pytest.raises(fbm.InputError, match="cut short"):
            read(path)


def zarr_store(path, form=3, **encoding):
    dataset = xr.Dataset({"v": (("time", "x"), VALUES)}, {"time": np.arange(10), "crs": 0})
    dataset.to_zarr(path, zarr_format=form, encoding={"v": {"chunks": (2, 3)} | encoding})
    assert_array_equal(read(path), VALUES)
    return path


@pytest.mark.parametrize(
    ("form", "encoding", "file", "note"),
    [
        (2, {"_FillValue": -1}, "1.0", "lacks 1 of the 15 chunks of v, and their values count as gaps"),
        (2, {}, "4.2", "lacks 1 of the 15 chunks of v, and their values count as 0"),
        (3, {}, "c/1/0", "lacks 1 of the 15 chunks of v, and their values count as 0"),
        (3, {"shards": (4, 6)}, "c/0/0", "lacks 4 of the 15 chunks"),
        (3, {"shards": (4, 6)}, "c/2/1", "lacks 1 of the 15 chunks"),
    ],
)
def test_chunks_that_a_store_lacks_get_a_note(tmp_path, form, encoding, file, note):
    path = zarr_store(tmp_path / "v.zarr", form, **encoding)
    (path / "v" / file).unlink()
    with pytest.warns(fbm.FitWarning, match=note):
        read(path)


@pytest.mark.parametrize("location", ["start", "end"])
def test_so_do_chunks_that_were_never_written_to_their_shard(tmp_path, location):
    shards = {"shape": (4, 6), "index_location": location}
    array = zarr.open_group(tmp_path / "v.zarr").create_array(
        "v", shape=(10, 7), dtype="i2", chunks=(2, 3), shards=shards, dimension_names=("time", "x")
    )
    array[2:] = VALUES[2:]
    with pytest.warns(fbm.FitWarning, match="lacks 3 of the 15 chunks"):
        read(tmp_path / "v.zarr")


@pytest.mark.parametrize("encoding", [{}, {"compressors": None}, {"shards": (4, 6)}], ids=str)
def test_a_chunk_that_was_cut_short_is_refused(tmp_path, encoding):
    chunk = zarr_store(tmp_path / "v.zarr", **encoding) / "v/c/0/0"
    chunk.write_bytes(chunk.read_bytes()[:-3])
    with pytest.raises(fbm.InputError, match="damaged or cut short"):
        read(tmp_path / "v.zarr")


def test_a_label_that_equals_the_fill_value_stays(tmp_path):
    path = zarr_store(tmp_path / "v.zarr", 2)
    (path / ".zmetadata").unlink()
    about = path / "time/.zarray"
    about.write_text(json.dumps(json.loads(about.read_text()) | {"fill_value": 0}))
    assert_array_equal(read(path).time, np.arange(10))


@pytest.mark.parametrize("compression", ["zstd", "bzip2"])
def test_compression_that_h5py_lacks(tmp_path, monkeypatch, compression):
    stored = np.arange(1000.0)
    try:
        path = write(tmp_path / "v.nc", stored, {}, compression=compression)
    except (RuntimeError, ValueError):
        pytest.skip(f"This netCDF4 was built without {compression}")
    assert_array_equal(read(path), stored)
    monkeypatch.setattr(stores, "find_spec", lambda name: None)
    monkeypatch.setattr(h5py.h5z, "filter_avail", lambda code: False)
    with pytest.raises(fbm.InputError, match=f"'v' is compressed with {compression}, which needs netCDF4"):
        read(path)


def tree(path, groups):
    nodes = xr.DataTree.from_dict({name: xr.Dataset(variables) for name, variables in groups.items()})
    nodes.to_zarr(path) if path.suffix == ".zarr" else nodes.to_netcdf(path, engine="h5netcdf")
    return path


@pytest.mark.parametrize("name", ["v.nc", "v.zarr"])
def test_a_variable_in_a_group_has_its_parents_coordinates(tmp_path, name):
    field = (("time", "x"), VALUES, {"coordinates": "lat", "grid_mapping": "crs"})
    dates = xr.date_range("2000", periods=10)
    root = {"time": dates[::-1], "lat": ("x", np.arange(7.0)), "crs": 0, "enso": ("time", np.ones(10))}
    path = tree(tmp_path / name, {"/": root, "a": {"x": np.arange(7)}, "a/b": {"v": field}})
    for spelling in ("a/b/v", "/a/b/v", "b/v", "v"):
        found = read(path, spelling)
        assert (found.name, set(found.coords)) == ("a/b/v", {"time", "x", "lat", "crs"})
    assert_array_equal(found.time, dates[::-1])
    assert_array_equal(found, VALUES)


FIELD, DEEP = (("time", "x"), VALUES), (("z", "time", "x"), VALUES[None])


@pytest.mark.parametrize(
    ("groups", "chosen"),
    [
        ({"/": {"enso": ("time", VALUES[:, 0])}, "a": {"v": FIELD}}, "a/v"),
        ({"/": {"mask": (("z", "x"), VALUES[:1])}, "a": {"v": DEEP}}, "a/v"),
        ({"/": {"v": FIELD}, "a": {"w": FIELD}}, "v"),
        ({"/": {"v": FIELD}, "a": {"w": DEEP}}, "v"),
        ({"/": {"v": FIELD, "when": (*FIELD, {"units": "days since 2000-01-01"})}}, "v"),
    ],
)
def test_the_variable_that_is_fitted_unasked(tmp_path, groups, chosen):
    note = f"The variable {chosen} is fitted"
    with (
        stores.open_store(tree(tmp_path / "v.nc", groups)) as store,
        pytest.warns(fbm.FitWarning, match=note),
    ):
        assert store.main_variable() == chosen


def test_groups_that_share_a_name(tmp_path):
    path = tree(tmp_path / "v.nc", {group: {"v": FIELD, "sd": ("x", VALUES[0])} for group in "ab"})
    with stores.open_store(path) as store:
        assert store.find("sd", beside="b/v") == "b/sd"
        with pytest.raises(fbm.InputError, match="Choose one of 'a/v', 'b/v'"):
            store.find("v")
        with pytest.raises(fbm.InputError, match=r"'b/v'.* Choose one with --variable"):
            store.main_variable()


@pytest.mark.parametrize(("units", "is_fitted"), [("mm since 1993", True), ("Days since 1993-01-01", False)])
def test_only_a_unit_of_time_since_a_date_makes_dates(tmp_path, units, is_fitted):
    path = write(tmp_path / "v.nc", VALUES[0], {"units": units})
    if is_fitted:
        assert_array_equal(read(path), VALUES[0])
    else:
        with pytest.raises(fbm.InputError, match="but dates"):
            read(path)


@pytest.mark.parametrize("key", ["_FillValue", "missing_value"])
def test_a_missing_time_is_no_date(tmp_path, key):
    time = xr.Variable("time", [-999.0, 1, 2], {"units": "days since 2000-01-01"}, {key: -999.0})
    xr.Dataset({"v": ("time", [1.0, 2, 3])}, {"time": time}).to_netcdf(tmp_path / "v.nc", engine="h5netcdf")
    assert list(read(tmp_path / "v.nc").time.isnull()) == [True, False, False]


def test_a_group_that_cannot_be_read_gets_a_note(tmp_path):
    path = write(tmp_path / "v.nc", VALUES[0], {})
    with h5py.File(path, "a") as file:  # only one of its axes has a dimension
        odd = file.create_group("g").create_dataset("odd", data=VALUES.T)
        odd.dims[0].attach_scale(file["time"])
    with pytest.warns(fbm.FitWarning, match="Only the root of v.nc was read"):
        assert_array_equal(read(path), VALUES[0])
