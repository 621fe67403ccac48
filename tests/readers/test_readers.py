"""The files as other programs write and read them: h5py, and the XDMF reader of VTK and ParaView."""

import os
import re
import shutil
import subprocess
from pathlib import Path

import h5py
import numpy as np
import pytest
from vtkmodules.util.numpy_support import vtk_to_numpy
from vtkmodules.vtkIOXdmf2 import vtkXdmfReader

REPOSITORY = Path(__file__).parents[2]
EDDYTRACE = Path(os.environ.get("EDDYTRACE", REPOSITORY / "target/release/eddytrace")).resolve()
AWKWARD = 'a <b> & "c"'
CASE = f"""
grid.n = 12
flow.viscosity = 0.1
initial.kind = "random"
time = {{ dt = 0.01, steps = 100 }}
output = {{ particles_every = 5, field_every = 100 }}
parallel.threads = 1
particles = [{{ count = 50, sample = ["acceleration", "gradient"] }}, {{ name = '{AWKWARD}', count = 1 }}]
"""


def run(folder, out, *settings):
    (folder / "case.toml").write_text(CASE)
    overrides = [word for setting in settings for word in ("--set", setting)]
    subprocess.run([EDDYTRACE, "run", "case.toml", "--out", out, *overrides], cwd=folder, check=True, timeout=120)
    return folder / out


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
