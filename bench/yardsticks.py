"""What eddytrace is timed against: the transforms of FFTW and MKL, and fluidsim's step."""

import contextlib
import ctypes
import io
import math
import os
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]


def best_seconds(work: Callable[[], object], trials: int) -> float:
    """On the CPU that a one-thread run is pinned to."""
    granted = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(granted)})
    times = []
    for _ in range(trials):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    os.sched_setaffinity(0, granted)
    return min(times)


def transform_libraries() -> dict[str, str]:
    """MKL exists for x86 alone."""
    os.environ["MKL_THREADING_LAYER"] = "SEQUENTIAL"
    mkl = next(Path(sys.prefix, "lib").glob("libmkl_rt.so*"), None)
    return {"FFTW": "libfftw3.so.3"} | ({"MKL": str(mkl)} if mkl else {})


class TransformPair:
    """One r2c and one c2r transform of N³ doubles through FFTW's interface, in place or not as is faster."""

    def __init__(self, library: str, n: int) -> None:
        self.fftw = ctypes.CDLL(library)
        self.fftw.fftw_malloc.restype = ctypes.c_void_p
        self.fftw.fftw_malloc.argtypes = [ctypes.c_size_t]
        self.fftw.fftw_execute.argtypes = [ctypes.c_void_p]
        forward, inverse = self.fftw.fftw_plan_dft_r2c_3d, self.fftw.fftw_plan_dft_c2r_3d
        for planner in (forward, inverse):
            planner.restype = ctypes.c_void_p
            planner.argtypes = [ctypes.c_int] * 3 + [ctypes.c_void_p] * 2 + [ctypes.c_uint]
        size, measure = 8 * n * n * (n + 2), 0
        real, spare = self.fftw.fftw_malloc(size), self.fftw.fftw_malloc(size)
        candidates = [
            (forward(n, n, n, real, modes, measure), inverse(n, n, n, modes, real, measure)) for modes in (real, spare)
        ]
        for array in (real, spare):
            ctypes.memset(array, 0, size)
        self.plans = min(candidates, key=self._time)

    def _time(self, plans: tuple[int, int]) -> float:
        return best_seconds(lambda: [self.fftw.fftw_execute(plan) for plan in plans], 5)

    def seconds(self) -> float:
        return self._time(self.plans)


class Fluidsim:
    """The ns3d solver on one core, without output. It keeps the modes that eddytrace's phase shifts keep."""

    def __init__(self, n: int, viscosity: float, scheme: str, dt: float) -> None:
        self.folder = tempfile.TemporaryDirectory()
        os.environ |= {"FLUIDSIM_PATH": self.folder.name, "OMP_NUM_THREADS": "1"}
        with contextlib.redirect_stdout(io.StringIO()):
            from fluidsim.solvers.ns3d.solver import Simul

            settings = Simul.create_default_params()
            settings.oper.nx = settings.oper.ny = settings.oper.nz = n
            settings.oper.Lx = settings.oper.Ly = settings.oper.Lz = 2 * math.pi
            settings.oper.type_fft = "fft3d.with_pyfftw"
            settings.oper.truncation_shape = "spherical"
            settings.oper.coef_dealiasing = 0.9428
            settings.nu_2 = viscosity
            settings.init_fields.type = "constant"
            settings.time_stepping.type_time_scheme = scheme
            settings.time_stepping.USE_CFL = False
            settings.time_stepping.deltat0 = dt
            settings.output.HAS_TO_SAVE = False
            self.solver = Simul(settings)
        self.step = self.solver.time_stepping.one_time_step_computation

    def force(self, power: float, radius: float) -> None:
        """Adds eddytrace's constant-power force, which touches so few modes that it costs nothing."""
        operators, unforced = self.solver.oper, self.solver.tendencies_nonlin
        band = np.nonzero((operators.K2 > 0) & (radius**2 >= operators.K2))
        components: Any = (slice(None), *band)
        copies = np.where(operators.Kx[band] == 0, 1, 2)

        def forced(state_spect: Array | None = None, old: Array | None = None) -> Array:
            modes = np.asarray(self.solver.state.state_spect if state_spect is None else state_spect)[components]
            tendencies: Array = unforced(state_spect, old=old)
            np.asarray(tendencies)[components] += power / np.sum(copies * np.abs(modes) ** 2) * modes
            return tendencies

        self.solver.tendencies_nonlin = forced

    def advance(self, velocity: Array, steps: int) -> Array:
        """From and to a field as eddytrace stores it."""
        state = self.solver.state
        for axis in range(3):
            state.state_spect[axis] = self.solver.oper.fft(np.ascontiguousarray(velocity[..., axis]))
        state.statephys_from_statespect()
        for _ in range(steps):
            self.step()
        return np.moveaxis(np.array(state.state_phys)[:3], 0, -1)

    def seconds(self) -> float:
        return best_seconds(self.step, 1)
