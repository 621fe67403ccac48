"""The files as other programs write and read them: h5py, xarray, and the XDMF reader of VTK and ParaView."""

import re
import shutil
import subprocess

import h5py
import numpy as np
import pytest
import xarray
from support import AWKWARD, EDDYTRACE, REPOSITORY, run
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader


@pytest.fixture(scope="module")
def out(tmp_path_factory):
    return run(tmp_path_factory.mktemp("readers"), "runs/forced-64")


def leaves(path, time):
    reader = vtkXdmfReader()
    reader.SetFileName(str(path))
    reader.UpdateTimeStep(time)
    data = reader.GetOutputDataObject(0)
    if not data.IsA("vtkMultiBlockDataSet"):
        return [data]
    return [data.GetBlock(index) for index in range(data.GetNumberOfBlocks())]


def test_the_lines_in_the_docs_read_the_files(out, monkeypatch):
    monkeypatch.chdir(out.parents[1])
    [lines] = re.findall(r"```python\n(.*?)```", (REPOSITORY / "docs/outputs.md").read_text(), re.DOTALL)
    names = {}
    exec(lines, names)
    assert names["path"].shape == (21, 3) and np.isfinite(names["path"]).all()
    np.testing.assert_allclose(names["spectra"].sum(axis=1), names["stats"]["energy"], rtol=1e-13)
    np.testing.assert_allclose(1.5 * np.mean(names["velocity"] ** 2), names["stats"]["energy"][0], rtol=1e-13)


def test_every_hdf5_file_has_a_format_version(out):
    versions = {path.relative_to(out).parts[0]: h5py.File(path).attrs["format_version"] for path in out.rglob("*.h5")}
    assert versions == {"checkpoints": 2} | dict.fromkeys(
        ["fields", "particles", "particles.h5", "slice.h5", "spectra.h5"], 1
    )


def test_vtk_reads_the_field(out):
    [box] = leaves(out / "fields/step-00000100.xdmf", 1.0)
    assert box.GetDimensions() == (12, 12, 12)
    np.testing.assert_allclose(box.GetSpacing(), 2 * np.pi / 12)
    expected = h5py.File(out / "fields/step-00000100.h5")["velocity"][...]
    np.testing.assert_array_equal(vtk_to_numpy(box.GetPointData().GetArray("velocity")), expected.reshape(-1, 3))


@pytest.mark.parametrize("row", [0, 3, 18])
def test_vtk_reads_the_particles(out, row):
    stored = h5py.File(out / "particles.h5")
    clouds = leaves(out / "particles.xdmf", stored["tracers/time"][row])
    for cloud, name in zip(clouds, ["tracers", AWKWARD], strict=True):
        np.testing.assert_allclose(vtk_to_numpy(cloud.GetPoints().GetData()), stored[name]["position"][row], rtol=1e-6)
        velocity = vtk_to_numpy(cloud.GetPointData().GetArray("velocity"))
        np.testing.assert_array_equal(velocity, stored[name]["velocity"][row])


def test_vtk_reads_more_particles_than_a_float_can_count(tmp_path):
    count = 2**24 + 3
    out = run(tmp_path, "out", f"particles=[{{count={count}}}]", "time.steps=0", "output.checkpoint_every=0")
    [cloud] = leaves(out / "particles.xdmf", 0.0)
    points, stored = vtk_to_numpy(cloud.GetPoints().GetData()), h5py.File(out / "particles.h5")["tracers/position"]
    assert len(points) == count
    np.testing.assert_allclose(points[-1000:], stored[0, -1000:], rtol=1e-6)
    shutil.rmtree(out)


def test_rows_that_an_open_dataset_hides_are_nan_and_never_zero(tmp_path):
    out = run(tmp_path, "out", "time.steps=10")
    with h5py.File(out / "particles.h5") as earlier:
        held = earlier["tracers/position"]
        assert np.isfinite(held[:]).all()
        subprocess.run(
            [EDDYTRACE, "run", "case.toml", "--out", "out", "--resume"], cwd=tmp_path, check=True, timeout=120
        )
        with h5py.File(out / "particles.h5") as later:
            rows = later["tracers/position"][:]
    assert len(rows) == 21 and (rows != 0).all()


def test_the_slice_is_the_curl_of_the_field(out):
    modes = np.fft.fftn(h5py.File(out / "fields/step-00000100.h5")["velocity"][...], axes=(0, 1, 2))
    k = np.stack(np.meshgrid(*[np.fft.fftfreq(12, 1 / 12)] * 3, indexing="ij")[::-1], axis=-1)
    curl = np.fft.ifftn(1j * np.cross(k, modes), axes=(0, 1, 2)).real
    np.testing.assert_allclose(h5py.File(out / "slice.h5")["vorticity"], np.linalg.norm(curl[0], axis=-1), atol=1e-13)


@pytest.mark.parametrize("dtype", ["<f4", ">f4", ">f8"])
@pytest.mark.parametrize("layout", [{}, {"chunks": (5, 7, 3, 1)}, {"compression": "gzip", "shuffle": True}])
def test_a_field_from_h5py_starts_a_run(out, tmp_path, dtype, layout):
    field = h5py.File(out / "fields/step-00000100.h5")["velocity"][...]
    with h5py.File(tmp_path / "start.h5", "w") as file:
        file.create_dataset("velocity", data=field.astype(dtype), **layout)
    started = run(tmp_path, "out", "initial.kind=file", "initial.path=start.h5", "time.steps=0")
    found = h5py.File(started / "fields/step-00000000.h5")["velocity"]
    np.testing.assert_allclose(found, field, atol=1e-14 if dtype == ">f8" else 2e-7)


@pytest.fixture(scope="module")
def rich(tmp_path_factory):
    rods = "{name='rods',kind='spheroid',aspect_ratio=3,count=9,radius=0.4,collisions=true,sample=['gradient','theta']}"
    settings = ["scalars=[{mean_gradient=[1,0,0]}]", "flow.stratification=1", "output.eulerian_every=50"]
    out = run(tmp_path_factory.mktemp("rich"), "out", *settings, "initial.energy=30", f"particles=[{rods}]")
    plane = ["--fields", "q,vorticity,theta", "--plane", "y=3", "--stride", "2", "--out", "a & b.h5"]
    subprocess.run([EDDYTRACE, "extract", "checkpoints/step-00000100.h5", *plane], cwd=out, check=True, timeout=120)
    return out


@pytest.mark.parametrize("engine", ["netcdf4", "h5netcdf"])
def test_xarray_finds_named_dimensions_in_every_file(rich, engine):
    for path in rich.rglob("*.h5"):
        with xarray.open_dataset(path, engine=engine, group="rods" if path.name == "particles.h5" else None) as data:
            assert data.data_vars and not any("phony" in name for name in data.dims), path
    with xarray.open_dataset(rich / "particles.h5", engine=engine, group="rods") as rods:
        assert rods.gradient.dims == ("time", "particle", "component", "direction")
        found = rods.position.sel(time=0.5, particle=7).values
    np.testing.assert_array_equal(found, h5py.File(rich / "particles.h5")["rods/position"][10, 7])
    with xarray.open_dataset(rich / "spectra.h5", engine=engine) as spectra:
        assert spectra.energy.sel(time=0).sum("k") == pytest.approx(30) and spectra.theta.sel(time=1, k=2) > 0
    with xarray.open_dataset(rich / "eulerian.h5", engine=engine) as eulerian:
        assert eulerian.structure_longitudinal.sel(time=1, order=2).dims == ("separation",)
    with xarray.open_dataset(rich / "fields/step-00000100.h5", engine=engine) as field:
        assert field.velocity.sel(x=np.pi).dims == ("z", "y", "component")


def test_vtk_shows_particles_folded_into_the_box_and_their_scalars(rich):
    stored = h5py.File(rich / "particles.h5")["rods"]
    [cloud] = leaves(rich / "particles-in-box.xdmf", 1.0)
    assert (stored["position"][-1] < 0).any() or (stored["position"][-1] > 2 * np.pi).any()
    np.testing.assert_allclose(
        vtk_to_numpy(cloud.GetPoints().GetData()), stored["position"][-1] % (2 * np.pi), atol=1e-5
    )
    np.testing.assert_array_equal(vtk_to_numpy(cloud.GetPointData().GetArray("theta")), stored["theta"][-1])


def test_vtk_puts_an_extracted_plane_in_its_place(rich):
    [plane] = leaves(rich / "a & b.xdmf", 1.0)
    np.testing.assert_allclose(plane.GetBounds(), np.array([0, 10, 3, 3, 0, 10]) * np.pi / 6)
    theta = h5py.File(rich / "fields/step-00000100.h5")["theta"][::2, 3, ::2]
    np.testing.assert_allclose(vtk_to_numpy(plane.GetPointData().GetArray("theta")), theta.ravel(), atol=1e-14)


def test_the_tutorial_runs_as_written(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PATH", str(EDDYTRACE.parent), prepend=":")
    monkeypatch.setenv("MPLBACKEND", "agg")
    names = {}
    for language, lines in re.findall(r"```(sh|python)\n(.*?)```", (REPOSITORY / "docs/tutorial.md").read_text(), re.S):
        if language == "sh":
            subprocess.run(["bash", "-ec", lines], check=True, timeout=240)
        else:
            exec(lines, names)
    assert (tmp_path / "study.png").stat().st_size > 10_000
    assert 1 < float(names["speed"][-1]) / names["still_fluid"] < 1.5
