"""A run compares a GPU's kernel with the CPU before it trusts it."""

import itertools
import threading
from contextlib import closing

import pytest

import gpusim
from gpusim import GpusimError, Scan
from gpusim.backends import child_process, construct
from gpusim.backends.batch import Batch
from gpusim.backends.cuda import kernel_check, probe
from gpusim.backends.cuda import simulation as cuda_simulation
from gpusim.backends.cuda.backend import plan_for
from gpusim.backends.schemes import (
    HARD_DISKS,
    SLEEPING_POINTS,
    Options,
    choose_scheme,
    options_of,
)
from gpusim.backends.trials import trial_for
from gpusim.cli import main
from gpusim.execution import CheckedBackend
from gpusim.model import Point, Setup
from gpusim.runner import _devices
from gpusim.store import completeness
from tests.motors.cases import WEDGE
from tests.support import cuda_driver, fake_cupy
from tests.support.cuda_emulator import has_real_gpu
from tests.support.cuda_faults import (
    call_in_this_process,
    compute_something_else,
    forget_checks,
    worker_command,
)
from tests.support.ptx import KernelFault
from tests.support.stores import run

pytestmark = [
    pytest.mark.more,
    pytest.mark.skipif(has_real_gpu(), reason="these tamper with the stand-in driver"),
]

SCAN = Scan(model="ideal", replicas=2, duration=500, burn_in=0)
REFUSAL = r'advance_ideal failed its check against the CPU \(%s.*capability 12\.0.*backend "cpu"'


@pytest.fixture(autouse=True)
def nothing_remembered(monkeypatch, tmp_path_factory):
    forget_checks(monkeypatch, tmp_path_factory.mktemp("cache"))


@pytest.fixture(autouse=True)
def no_child_processes(monkeypatch):
    """Each would take seconds to start."""
    call_in_this_process(monkeypatch, kernel_check)


@pytest.mark.parametrize("backend", ["auto", "cuda"])
def test_a_gpu_that_disagrees_stops_the_run_and_the_cpu_carries_on(
    launches, monkeypatch, tmp_path, backend
):
    compute_something_else(monkeypatch)
    for _ in range(2):
        with pytest.raises(GpusimError, match=REFUSAL % r"\d of 32 replicas"):
            run(SCAN, tmp_path, backend=backend)
    assert completeness(gpusim.open(tmp_path)) == 0
    assert completeness(run(SCAN, tmp_path, backend="cpu")) == 1


def test_reversals_refuse_a_gpu_that_disagrees(launches, monkeypatch):
    compute_something_else(monkeypatch)
    with pytest.raises(GpusimError, match=REFUSAL % ""):
        gpusim.reversals(SCAN.replace(kind="rh", gamma_hat=-0.1), backend="cuda", progress=False)


@pytest.mark.parametrize(
    ("table", "field", "fault"),
    [("copies", "parent", "the copies differ in"), ("rounds", "threshold", "the runs differ in")],
)
def test_so_they_do_if_only_a_round_of_splitting_goes_wrong(cuda, monkeypatch, table, field, fault):
    def with_zeros(*arguments):
        tables = round_tables(*arguments)
        getattr(tables, table)[field] = 0
        return tables

    round_tables = Batch.round_tables
    ensemble = cuda.start(Setup.create(Point(model="ideal"), burn_in=0), 0, 8)
    ensemble, _ = CheckedBackend(cuda).advance(ensemble, ensemble.setup.steps_per_sample)
    CheckedBackend(cuda).generation([ensemble])
    monkeypatch.setattr(Batch, "round_tables", with_zeros)
    with pytest.raises(GpusimError, match=f"in a round of splitting, {fault}"):
        CheckedBackend(cuda).generation([ensemble])


@pytest.mark.parametrize("command", ["trajectory", "movie"])
def test_a_replay_refuses_a_gpu_that_disagrees(command, launches, monkeypatch, tmp_path, capsys):
    scan = Scan(disks=12, box=20, replicas=1, duration=1, sample_interval=1, burn_in=0)
    run(scan.replace(variance_reduction=False), tmp_path / "x.zarr")
    compute_something_else(monkeypatch)
    out = tmp_path / ("x.gif" if command == "movie" else "x.gsd")
    with pytest.raises(SystemExit, match="1"):
        main([command, str(tmp_path / "x.zarr"), f"--out={out}", "--backend=cuda"])
    assert "failed its check against the CPU" in capsys.readouterr().err
    assert not out.exists()


def test_a_fault_is_reported_although_every_later_call_fails(launches, monkeypatch, tmp_path):
    def fail_for_good(*_):
        raise RuntimeError("cudaErrorMisalignedAddress")

    def fault(*_):
        monkeypatch.setattr(fake_cupy.MemoryPool, "free_all_blocks", fail_for_good)
        raise KernelFault("misaligned address")

    monkeypatch.setattr(cuda_simulation.Launcher, "advance", fault)
    with pytest.raises(GpusimError, match=REFUSAL % "KernelFault: misaligned address"):
        run(SCAN, tmp_path, backend="cuda")


def test_a_pass_is_remembered_for_that_gpu_driver_compiler_and_kernel(launches, monkeypatch):
    def is_tried(**keys):
        with closing(construct("cuda")) as gpu:
            ensemble, before = gpu.start(Setup.create(Point(**keys)), 0, 1), len(launches)
            kernel_check.KernelCheck(gpu).require([ensemble])
        return len(launches) > before

    changes = [
        (kernel_check, "gpu_uuid", lambda number: "another"),
        (kernel_check, "gpu_driver_release", lambda: "another"),
        (cuda_driver, "VERSION", 13060),
        (probe, "compiler_versions", lambda: {"NVVM": (99, 0)}),
    ]
    assert [is_tried(model="ideal"), is_tried(model="ideal", mass=7.0)] == [True, False]
    assert [is_tried(radius=0.0), is_tried(radius=0.0)] == [True, False]
    for change in changes:
        monkeypatch.setattr(*change)
        assert is_tried(model="ideal"), change


def test_the_cpu_s_side_is_computed_in_another_process_meanwhile(launches, monkeypatch, tmp_path):
    both, launch = threading.Barrier(2, timeout=60), cuda_simulation.Launcher.advance
    is_first_launch = iter([True])

    def launch_together(*arguments):
        if next(is_first_launch, False):
            both.wait()
        launch(*arguments)

    def call_together(*arguments):
        both.wait()
        return child_process.call_in_child(*arguments)

    monkeypatch.setattr(cuda_simulation.Launcher, "advance", launch_together)
    monkeypatch.setattr(kernel_check, "call_in_child", call_together)
    monkeypatch.delattr("gpusim.backends.cpu.CpuBackend")  # from this process only
    assert completeness(run(SCAN, tmp_path, backend="cuda")) == 1


def test_disks_are_checked_by_numpy_and_refused_only_by_the_cpu_s_kernel(launches, monkeypatch):
    asked = []

    def run_noted(function, backend, trial):
        asked.append(backend)
        result = function(backend, trial)
        if asked == ["numpy", "numpy"]:  # as if its rounding had led it astray
            return result._replace(velocity=result.velocity + 1)
        return result

    monkeypatch.setattr(kernel_check, "call_in_child", run_noted)
    monkeypatch.setattr(kernel_check, "cache_folder", lambda: None)
    setup = Setup.create(Point(disks=12, box=20.0), variance_reduction=False)
    for _ in range(2):
        with closing(construct("cuda")) as gpu:
            kernel_check.KernelCheck(gpu).require([gpu.start(setup, 0, 1)])
    assert asked == ["numpy", "numpy", "cpu"]


def test_the_check_goes_on_if_that_process_is_killed(launches, monkeypatch, tmp_path):
    monkeypatch.setattr(kernel_check, "call_in_child", child_process.call_in_child)
    monkeypatch.setattr(child_process, "COMMAND", ("sh", "-c", "kill $$"))
    assert completeness(run(SCAN, tmp_path, backend="cuda")) == 1


PLAIN = Options(
    has_program=False,
    has_control=False,
    has_simple_hits=True,
    has_one_thermal_gas=True,
    field_bins=0,
)
OPTIONS = [
    PLAIN,
    PLAIN._replace(has_program=True),
    PLAIN._replace(has_control=True),
    PLAIN._replace(has_program=True, has_control=True),
    PLAIN._replace(has_simple_hits=False),
    PLAIN._replace(has_one_thermal_gas=False),
    PLAIN._replace(has_simple_hits=False, has_control=True),
    PLAIN._replace(has_one_thermal_gas=False, has_control=True),
    PLAIN._replace(
        has_simple_hits=False, has_one_thermal_gas=False, has_program=True, has_control=True
    ),
]
# What a user might scan. None of these is a trial, and each is tried with and without the control
# variate, and with and without maps of the gas and samples of the energy.
SCANNED = {
    "the paper's": {"gamma_hat": 0.29},
    "a formula": {"formula": "-0.29*v - 0.01*v^3"},
    "a rotor": {"motion": "turn", "gamma_hat": 0.29},
    "a concave slider": {"vertices": WEDGE},
    "a free body": {"motion": "free"},
    "two gases": {"kT_2": 1.0},
    "swimmers": {"swim_speed": 1.0},
    "inelastic hits in two gases": {"kT_2": 1.0, "restitution": 0.5},
    "a loaded rotor in two gases": {"motion": "turn", "kT_2": 1.0, "gamma_hat": 0.29, "load": 0.01},
    "a held slider": {"held_velocity": 0.0},
    "a held rotor in two gases": {"motion": "turn", "kT_2": 1.0, "held_velocity": 0.1},
}
CAPABILITIES = [(7, 5), (9, 0), (12, 0)]


def scanned_setups(keys, **gas):
    point = Point(**keys, **gas)
    return [
        Setup.create(point, variance_reduction=is_reduced, **extras)
        for is_reduced in (False, True)
        for extras in ({}, {"field_bins": 8, "sample_energy": True})
    ]


def kernel_of(setup, capability):
    """All that decides which compiled kernel advances a grid point."""
    scheme = choose_scheme(setup)
    return scheme, options_of(scheme, setup), plan_for(scheme, setup, capability)


@pytest.mark.parametrize("name", SCANNED)
@pytest.mark.parametrize("disks", [1, 200, 500, 1024, 1025, 4096, 4097, 10**5])
@pytest.mark.parametrize("radius", [0.5, 0.0], ids=["disks", "points"])
def test_the_trial_runs_in_the_scan_s_own_kernel(launches, name, disks, radius):
    """A trial in any other kernel would vouch for code that the scan never runs."""
    setups = scanned_setups(SCANNED[name], disks=disks, box=300.0 + 20 * disks**0.5, radius=radius)
    for scanned, capability in itertools.product(setups, CAPABILITIES):
        scheme, options, plan = kernel_of(scanned, capability)
        trial = trial_for(scheme, options, scanned.point, plan.has_windows)
        assert kernel_of(trial.setup, capability) == (scheme, options, plan)


def test_those_scans_reach_every_set_of_options():
    for radius, scheme in ((0.5, HARD_DISKS), (0.0, SLEEPING_POINTS)):
        setups = [each for keys in SCANNED.values() for each in scanned_setups(keys, radius=radius)]
        reached = {options_of(scheme, each) for each in setups if choose_scheme(each) is scheme}
        assert reached >= set(OPTIONS)


def test_a_gpu_that_gets_only_the_control_variate_wrong_is_refused(launches, monkeypatch, tmp_path):
    finish = cuda_simulation.CudaSimulation.finish

    def with_wrong_sums(simulation):
        simulation._batch.replicas["control_0"] //= 2
        return finish(simulation)

    monkeypatch.setattr(cuda_simulation.CudaSimulation, "finish", with_wrong_sums)
    with pytest.raises(GpusimError, match="advance_sleeping_points failed its check"):
        run(Scan(radius=0, replicas=1, duration=500, burn_in=0), tmp_path, backend="cuda")


def test_the_process_for_each_of_several_gpus_checks_its_own(launches, monkeypatch, tmp_path):
    monkeypatch.delenv("CUDA_VISIBLE_DEVICES", raising=False)
    monkeypatch.setattr(_devices, "WORKER_COMMAND", worker_command(wrong_gpu="1"))
    with pytest.raises(GpusimError, match="GPU 1: The kernel " + REFUSAL % ""):
        run(SCAN.replace(replicas=8), tmp_path, backend="cuda", devices=[0, 1])
