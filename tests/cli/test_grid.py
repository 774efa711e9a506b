import gc
import json
from contextlib import nullcontext

import h5py
import numpy as np
import pytest
import xarray as xr
import zarr
from gridded import STATIONARY, like, sea
from numpy.testing import assert_allclose

import fbm_jax as fbm
from fbm_jax import errors
from fbm_jax.cli import computing
from fbm_jax.io import saving, stores, variables
from fbm_jax.runtime import rechunking

SEA = sea()
LINE = "--kind increments -o result.nc"
EXPECTED = fbm.fit(SEA, **STATIONARY).to_xarray()
PACKED = {"dtype": "i2", "scale_factor": 2.0**-10, "add_offset": 10.0, "_FillValue": -32768}

pytestmark = pytest.mark.filterwarnings("ignore:Consolidated metadata")


def save(data, name, **encoding):
    data = data.to_dataset() if isinstance(data, xr.DataArray) else data
    if name.endswith("zarr"):
        data.to_zarr(name, encoding={"sst": encoding}, zarr_format=2 if "2" in name else 3)
    else:
        data.to_netcdf(name, encoding={"sst": encoding}, engine="scipy" if "3" in name else "h5netcdf")


@pytest.mark.parametrize("name", ["3.nc", "4.nc", "2.zarr", "3.zarr"])
@pytest.mark.parametrize("encoding", [{}, {"_FillValue": 1e20}, PACKED], ids=["plain", "filled", "packed"])
def test_formats_fill_values_and_packing(run, name, encoding):
    y = SEA.copy(data=np.round(1024 * SEA.data) / 1024)
    save(y, name, **encoding)
    printed = run(f"grid {name} --variable sst {LINE}")
    assert printed.out.startswith("sst: 12 cells (11 ok, 1 empty); dt = 1.")
    assert not printed.err
    result = xr.load_dataset("result.nc")
    xr.testing.assert_allclose(result, fbm.fit(y, **STATIONARY).to_xarray(), rtol=1e-6)
    assert (result.mu.units, result.lat.units) == ("K", "degrees_north")


@pytest.mark.parametrize(
    ("code", "attrs", "flags"),
    [
        (-999.0, {"missing_value": -999.0}, ""),
        (-999.0, {"valid_range": [0.0, 50.0]}, ""),
        (-999.0, {"valid_min": 0.0}, ""),
        (999.0, {"valid_max": 50.0}, ""),
        (9.969209968386869e36, {}, ""),
        (-1.5, {}, "--missing -1.5"),
    ],
)
def test_other_marks_of_missing_values(run, code, attrs, flags):
    save(SEA.fillna(code).assign_attrs(attrs), "sea.nc", _FillValue=None)
    run(f"grid sea.nc {LINE} {flags}")
    xr.testing.assert_allclose(xr.load_dataset("result.nc"), EXPECTED, rtol=1e-6)


@pytest.mark.parametrize("limits", [np.int16([-9000, 9000]), [1.0, 19.0]], ids=["as stored", "in units"])
def test_the_valid_range_of_packed_values(run, limits):
    save(SEA.fillna(35).assign_attrs(valid_range=limits), "sea.nc", **PACKED)
    run(f"grid sea.nc {LINE}")
    assert_allclose(xr.load_dataset("result.nc").hurst, EXPECTED.hurst, atol=1e-3)


def test_flags_a_model_calendar_and_maps(run, tmp_path):
    dates = xr.date_range("0001-01-01", periods=120, freq="MS", calendar="360_day", use_cftime=True)
    store = xr.Dataset({"sst": SEA, "enso": like(SEA, 0, 1, "time"), "sd": like(SEA, 0.1, 0.2, "lat")})
    store = store.assign_coords(time=dates).rename(time="t")
    save(store.isel(t=slice(None, None, -1)), "sea.nc")
    model = "--kind increments --trend --times t --time-unit years --exog enso --errors sd --pool lon"
    printed = run(f"grid sea.nc {model} --method reml --level 0.9 --fdr 0.2 -o result.zarr --plot maps.png")
    options = {"trend": True, "times": "t", "time_unit": "years", "pool": "lon", "method": "reml"}
    expected = fbm.fit(store.sst, exog=store[["enso"]], errors=store.sd, **options, **STATIONARY)
    found, expected = xr.load_dataset("result.zarr"), expected.to_xarray(0.9, fdr=0.2)
    xr.testing.assert_allclose(found.drop_vars("status"), expected.drop_vars("status"), rtol=1e-5)
    assert "The variable sst is fitted" in printed.err
    assert "newest" in printed.err
    assert "At a false discovery rate of 20%" in printed.out
    assert (tmp_path / "maps.png").read_bytes().startswith(b"\x89PNG")


def test_it_works_without_dask(run, monkeypatch, tmp_path):
    save(SEA, "sea.nc", **PACKED)
    save(SEA, "sea.zarr")
    for module in (stores, variables, errors):
        monkeypatch.setattr(module, "find_spec", lambda name: None)
    run(f"grid sea.nc {LINE} --no-intervals")
    assert_allclose(xr.load_dataset("result.nc").hurst, EXPECTED.hurst, atol=1e-3)
    assert "extra called dask" in run(f"grid sea.zarr {LINE}", 2).err
    (tmp_path / "five.nc").write_bytes(b"CDF\x05")
    assert run(f"grid five.nc {LINE}", 2).err.endswith("needs netCDF4. Install it.\n")


def test_progress_counts_the_chunks(run, monkeypatch):
    counts = []
    monkeypatch.setattr(rechunking, "CHUNK_VALUES", 2100)
    monkeypatch.setattr(
        computing, "progress", lambda _, total: counts.append(-total) or nullcontext(counts.append)
    )
    save(SEA, "sea.nc")
    run(f"grid sea.nc {LINE} --trend")
    assert (counts[0], sum(counts)) == (-3, 0)


@pytest.mark.parametrize("output", ["result.nc", "result.zarr"])
def test_the_output_is_written_whole_or_not_at_all(run, tmp_path, monkeypatch, output):
    def fail(result, path, write=saving.save):
        write(result, path)
        raise OSError(28, "No space left on device")

    save(SEA, "sea.nc")
    for hurst in (0.6, 0.7):
        run(f"grid sea.nc --kind increments --hurst {hurst} -o {output}")
    monkeypatch.setattr(saving, "save", fail)
    assert "No space left" in run(f"grid sea.nc --kind increments --hurst 0.8 -o {output}", 2).err
    assert xr.load_dataset(output).hurst.max() == 0.7
    assert sorted(path.name for path in tmp_path.iterdir()) == [output, "sea.nc"]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("none.nc -o out.nc", "Cannot read"),
        ("table.csv -o out.nc", "neither NetCDF nor Zarr"),
        ("folder.zarr -o out.nc", "not a Zarr store"),
        ("cut4.nc -o out.nc", "cut short"),
        ("cut3.nc -o out.nc", "cut short"),
        ("spoilt.nc -o out.nc", "could not be read"),
        ("two.nc -o out.nc", "Choose one with --variable"),
        ("sea.nc --variable t2m -o out.nc", "variables are 'sst'"),
        ("sea.nc --dim day -o out.nc", "dimensions are"),
        ("land.nc -o out.nc", "No cell could be fitted"),
        ("deep.nc -o out.nc --plot maps.png", "3 besides time"),
        ("sea.nc --exog time -o out.nc", "holds no numbers, but dates"),
        ("complex.zarr -o out.nc", "no type for the coordinate k"),
        ("sea.nc -o out.csv", ".nc or .zarr"),
        ("sea.nc -o sea.nc", "would change the input"),
        ("sea.zarr -o sea.zarr/out.nc", "would change the input"),
        ("sea.nc -o folder.zarr", "folder"),
        ("sea.nc -o nowhere/out.nc", "nowhere"),
        ("sea.nc -o out.nc --scheduler carrier://pigeon", "Cannot join"),
    ],
)
def test_bad_input_changes_nothing(run, tmp_path, line, message):
    makers = {
        "table.csv": lambda name: (tmp_path / name).write_text("1\n2\n"),
        "folder.zarr": lambda name: (tmp_path / name).mkdir(),
        "two.nc": lambda name: save(xr.Dataset({"sst": SEA, "ice": SEA}), name),
        "land.nc": lambda name: save(SEA * np.nan, name),
        "deep.nc": lambda name: save(SEA.expand_dims(depth=2), name),
        "complex.zarr": lambda name: save(SEA.assign_coords(k=1j), name),
        "spoilt.nc": lambda name: save(SEA, name, zlib=True),
    }
    source = line.split()[0]
    for name in {source, "folder.zarr"} - {"none.nc"}:
        makers.get(name, lambda name: save(SEA, name))(name)
    if source.startswith("cut"):
        (tmp_path / source).write_bytes((tmp_path / source).read_bytes()[:-3000])
    if source == "spoilt.nc":
        with h5py.File(source, "r+") as file:
            file["sst"].id.write_direct_chunk((0, 0, 0), b"not what zlib wrote")
    before = sorted(tmp_path.rglob("*"))
    assert message in run(f"grid {line} --kind increments", 2).err
    assert sorted(tmp_path.rglob("*")) == before
    if "--scheduler" in line:
        gc.collect()  # until then, the client that failed stays Dask's default


def test_unsigned_values_that_are_packed_and_have_a_valid_range(run):
    y = np.round(4096 * (SEA - 2)).fillna(65535)
    attrs = {"_Unsigned": "true", "scale_factor": 2.0**-12, "valid_range": np.int16([0, -6])}
    save(y.astype("u2").astype("i2").drop_attrs().assign_attrs(attrs), "3.nc")
    run(f"grid 3.nc {LINE}")
    assert_allclose(xr.load_dataset("result.nc").hurst, EXPECTED.hurst, atol=1e-3)


def test_groups(run):
    sea = xr.Dataset({"sst": SEA.variable, "enso": like(SEA, 0, 1, "time").variable})
    xr.DataTree.from_dict({"/": SEA.coords.to_dataset(), "sea": sea}).to_netcdf("sea.nc", engine="h5netcdf")
    assert "The variable sea/sst is fitted" in run(f"grid sea.nc {LINE} --no-intervals").err
    xr.testing.assert_allclose(xr.load_dataset("result.nc").hurst, EXPECTED.hurst)
    run(f"grid sea.nc {LINE} --variable sea/sst --exog sea/enso --hurst 0.7")
    assert xr.load_dataset("result.nc").beta_sea_enso.long_name.endswith("sea/enso")


def test_a_coordinate_may_be_a_covariate(run):
    save(SEA.assign_coords(enso=like(SEA, 0, 1, "time"), time=np.arange(120.0)), "sea.nc")
    run(f"grid sea.nc {LINE} --exog enso --exog time --hurst 0.7")
    assert {"beta_enso", "beta_time"} < set(xr.load_dataset("result.nc"))


ODD = {
    "flag": True,
    "nothing": None,
    "history": {"by": ["a", 1]},
    "mixed": [1, "a"],
    "flags": [True, False],
    "rows": [[1, 2], [3]],
    "huge": 10**30,
    "none": [],
}


def test_attributes_that_netcdf_has_no_type_for_become_json(run):
    kept = {"levels": [1, 2.5], "names": ["a", "b"], "NAME": "north", "a/b": 1}
    save(SEA.assign_coords(lat=SEA.lat.assign_attrs(ODD | kept), half=np.float16(2)), "sea.zarr")
    run(f"grid sea.zarr {LINE} --hurst 0.7")
    attrs = xr.load_dataset("result.nc").lat.attrs
    assert {key: json.loads(attrs[key]) for key in ODD} == ODD
    assert (list(attrs["levels"]), attrs["names"], attrs["NAME_2"]) == ([1, 2.5], ["a", "b"], "north")


@pytest.mark.slow
@pytest.mark.parametrize("value", [1, True, None, "a b", [1, 2, 3], ["a"], {"a": 1}], ids=str)
def test_no_attribute_of_the_wrong_type_ends_in_a_traceback(run, value):
    keys = "units calendar axis long_name coordinates bounds grid_mapping cell_measures formula_terms"
    keys += " ancillary_variables missing_value valid_range valid_min scale_factor add_offset _Unsigned"
    save(SEA, "2.zarr")
    group = zarr.open_group("2.zarr", use_consolidated=False)
    for holder in (group, group["sst"], group["time"], group["lat"]):
        holder.attrs.update(dict.fromkeys(keys.split(), value))
    zarr.consolidate_metadata("2.zarr")
    for output in ("result.nc", "result.zarr"):
        run(f"grid 2.zarr --kind increments --hurst 0.7 -o {output}")
        assert_allclose(xr.load_dataset(output).n, EXPECTED.n)


def test_a_unit_that_is_a_number(run):
    save(SEA.assign_attrs(units=1), "sea.nc")
    run(f"grid sea.nc {LINE} --trend --hurst 0.7")
    assert xr.load_dataset("result.nc").trend.units == "1/step"


@pytest.mark.parametrize("dim", ["track", "noise"])
def test_a_dimension_that_is_called_like_an_option_keeps_its_name_in_notes(run, dim):
    y = fbm.simulate(200, 0.6, size=2, kind="increments", seed=0)
    y[1, 5] = -999
    xr.DataArray(y, {dim: [3, 4]}, (dim, "time"), name="y").to_netcdf("y.nc", engine="h5netcdf")
    assert f"{dim}=4" in run("grid y.nc --kind increments --no-intervals -o out.nc").err
