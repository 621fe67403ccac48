"""Fields and positions as other programs write them."""

import h5py
import numpy as np
import pytest
from support import attempt, run


@pytest.fixture(scope="module")
def field(tmp_path_factory):
    """As [z, y, x, component]."""
    out = run(tmp_path_factory.mktemp("foreign"), "out", "time.steps=0")
    return h5py.File(out / "fields/step-00000000.h5")["velocity"][...]


def hdf5(**datasets):
    def write(path, u):
        with h5py.File(path, "w") as file:
            for name, make in datasets.items():
                file[name.replace("__", "/")] = make(u)

    return write


def npy(make):
    def write(path, u):
        with path.open("wb") as file:
            np.save(file, make(u))

    return write


def raw(make, marker=b""):
    return lambda path, u: path.write_bytes(marker + np.ascontiguousarray(make(u)).tobytes() + marker)


def created(fill, **options):
    def write(path, u):
        with h5py.File(path, "w") as file:
            fill(file.create_dataset("velocity", u.shape, **({"dtype": "f8"} | options)), u)

    return write


def whole(dataset, u):
    dataset[...] = u


def packed(dataset, u):
    dataset[...] = np.round((u - 1) * 1e8)
    dataset.attrs.update(scale_factor=1e-8, add_offset=1.0)


def virtual(keeps_source):
    def write(path, u):
        hdf5(part=lambda u: u)(path.with_name("source.h5"), u)
        layout = h5py.VirtualLayout(u.shape, "f8")
        layout[...] = h5py.VirtualSource("source.h5" if keeps_source else "gone.h5", "part", u.shape)
        with h5py.File(path, "w") as file:
            file.create_virtual_dataset("velocity", layout)

    return write


def from_the_future(path, u):
    hdf5(velocity=lambda u: u)(path, u)
    content = bytearray(path.read_bytes())
    content[8] = 9
    path.write_bytes(content)


def cut_short(path, u):
    hdf5(velocity=lambda u: u)(path, u)
    path.write_bytes(path.read_bytes()[:20000])


def xyz(u):
    return u.transpose(2, 1, 0, 3)


def wrapped(u):
    return np.pad(u, [(0, 1)] * 3 + [(0, 0)], mode="wrap")


TAKEN = {
    "JHTDB": (hdf5(Velocity_0001=lambda u: u, xcoor=lambda u: np.arange(12.0)), []),
    "Dedalus": (hdf5(tasks__velocity=lambda u: np.stack([0 * u.T, u.T]), tasks__vorticity=lambda u: [u.T, u.T]), []),
    "fluidsim": (hdf5(**{f"state_phys__v{a}": lambda u, i=i: u[..., i] for i, a in enumerate("xyz")}), []),
    "MATLAB": (hdf5(**{a: lambda u, i=i: u[..., i].transpose(0, 2, 1) for i, a in enumerate("uvw")}), []),
    "named": (hdf5(**{a: lambda u, i=i: u[..., i].T for i, a in enumerate("abc")}), ["dataset=['a','b','c']"]),
    "axes": (hdf5(velocity=xyz), ["axes=xyzc"]),
    "end point": (hdf5(velocity=wrapped), []),
    "packed": (created(packed, dtype="i4"), []),
    "virtual": (virtual(True), []),
    "npy": (npy(lambda u: u.astype(">f4")), []),
    "npy by columns": (npy(lambda u: np.asfortranarray(u.T)), []),
    "raw": (raw(lambda u: u.transpose(3, 0, 1, 2)), ["shape=[3,12,12,12]"]),
    "Fortran record": (raw(lambda u: u.astype(">f4"), b"\0\0Q\0"), ["shape=[12,12,12,3]", "byte_order=big"]),
}
REFUSED = {
    'initial.axes = "xyzc"': hdf5(velocity=xyz),
    "does not show the order": hdf5(u=lambda u: 0 * u.T),
    "several fields": hdf5(Velocity_0001=lambda u: u, Velocity_0002=lambda u: u),
    "clearly a velocity": hdf5(vorticity=lambda u: u),
    "leaves 11": hdf5(velocity=lambda u: wrapped(u[:11, :11, :11])),
    "[12, 12, 6, 3]": hdf5(velocity=lambda u: u[:, :, :6]),
    "gone.h5 is missing": virtual(False),
    "but never written": created(lambda dataset, u: None),
    "1 of its 2 chunks": created(lambda dataset, u: dataset.__setitem__(0, u[0]), chunks=(6, 12, 12, 3)),
    "scale_factor": created(whole, dtype="i2"),
    "real numbers": hdf5(velocity=lambda u: u + 0j),
    "LZF": created(whole, compression="lzf"),
    "newer HDF5 format": from_the_future,
    "cut short": cut_short,
    "zip archive": raw(lambda u: u, b"PK\3\4"),
    "`initial.shape`": raw(lambda u: u),
    "is a folder": lambda path, u: path.mkdir(),
}


@pytest.mark.parametrize("name", TAKEN)
def test_a_field_is_the_same_however_it_was_saved(field, tmp_path, name):
    write, keys = TAKEN[name]
    write(tmp_path / "start", field)
    status, said = attempt(tmp_path, "initial={kind='file',path='start'}", *(f"initial.{key}" for key in keys))
    assert status == 0 and "12³ points, in the order" in said, said
    np.testing.assert_allclose(h5py.File(tmp_path / "out/fields/step-00000000.h5")["velocity"], field, atol=2e-7)


@pytest.mark.parametrize("cause", REFUSED)
def test_a_doubtful_field_is_refused_with_its_cause(field, tmp_path, cause):
    REFUSED[cause](tmp_path / "start", field)
    status, said = attempt(tmp_path, "initial={kind='file',path='start'}")
    assert status == 2 and cause in said and not (tmp_path / "out").exists(), said


def text(header):
    return lambda path, rows: np.savetxt(path, rows[:, ::-1], header=header)


PARTICLES = {
    "text": (text("w v u z y x"), True),
    "npy": (npy(lambda rows: rows), True),
    "npy across": (npy(lambda rows: rows[:, :3].T), False),
    "tables": (hdf5(seeds__position=lambda rows: rows[:, :3], seeds__velocity=lambda rows: rows[:, 3:]), True),
    "lists": (hdf5(**{a: lambda rows, i=i: rows[:, i] for i, a in enumerate("xyz")}), False),
    "trajectories": (hdf5(position=lambda rows: [0 * rows[:, :3], rows[:, :3]]), False),
}


@pytest.mark.parametrize("name", PARTICLES)
@pytest.mark.parametrize("density", ["inf", "2"])
def test_particles_start_as_their_file_says(tmp_path, name, density):
    (write, has_velocities), rows = PARTICLES[name], np.random.default_rng(1).normal(size=(7, 6))
    write(tmp_path / "seeds", rows)
    heavy = f"{{name='heavy',kind='inertial',response_time=0.5,density_ratio={density},positions='seeds'}}"
    settings = [f"particles=[{heavy},{{name='tracers',positions='seeds'}}]", "initial.energy=0", "time.steps=50"]
    status, said = attempt(tmp_path, *settings)
    assert status == 0 and said.count("7 rows, with") == 2 and ("are not used" in said) == has_velocities, said
    stored, start = h5py.File(tmp_path / "out/particles.h5")["heavy"], has_velocities * rows[:, 3:]
    np.testing.assert_allclose(stored["velocity"][-1], start / np.e, atol=1e-13)
    np.testing.assert_allclose(stored["position"][-1], rows[:, :3] + 0.5 * start * (1 - 1 / np.e), atol=1e-13)
