"""How the host feeds a GPU: bounded launches, and state that stays on the device."""

import gc
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest

from gpusim import GpusimError, Scan
from gpusim.backends import GpuMemoryError, construct, hardware
from gpusim.backends.base import Status
from gpusim.backends.batch import Batch
from gpusim.backends.cuda import device
from gpusim.backends.cuda import simulation as cuda_simulation
from gpusim.backends.cuda.backend import CudaBackend
from gpusim.backends.trials import TRIALS
from gpusim.kernels.flight.budget import JAM_PREDICTIONS_PER_DISK
from gpusim.model import Point, Setup
from tests.engine import states
from tests.ideal.runs import assert_splitting_changes_nothing, measure
from tests.support import cuda_driver, fake_cupy
from tests.support.cuda_emulator import has_real_gpu, launch_settings
from tests.support.segments import advance
from tests.support.stores import assert_same_store, run

pytestmark = [
    pytest.mark.more,
    pytest.mark.skipif(has_real_gpu(), reason="these watch the stand-in driver"),
]

DENSE = Point(disks=45, box=14.0, mass=3.0, gamma_hat=0.1)
WITHOUT_HARD_DISKS = {
    "sleeping particles": Point(radius=0.0, width=40.0, mass=2.0, gamma_hat=0.1),
    "ideal": TRIALS["ideal reservoir"].point,
    "ideal with a load": replace(TRIALS["ideal reservoir"].point, load=0.1),
}


@pytest.mark.parametrize("case", WITHOUT_HARD_DISKS)
def test_pausing_within_a_step_changes_no_bit(cuda, launches, monkeypatch, case):
    setup = Setup.create(WITHOUT_HARD_DISKS[case], sample_interval=40.0, burn_in=1.0)
    whole = measure(cuda, setup, replicas=3, samples=2)
    usual = len(launches)
    monkeypatch.setattr(cuda_simulation, "BUDGET", 1)
    paused = measure(cuda, setup, replicas=3, samples=2)
    assert len(launches) - usual > usual + 3
    np.testing.assert_equal(paused.ensemble.state, whole.ensemble.state)
    np.testing.assert_array_equal(paused.position, whole.position)


def test_disks_that_pause_within_a_step_take_the_same_collisions(cuda, launches, monkeypatch):
    setup = Setup.create(DENSE, sample_interval=0.2, burn_in=0)
    whole = measure(cuda, setup, replicas=3, samples=3)
    monkeypatch.setattr(cuda_simulation, "BUDGET", 3)
    paused = measure(cuda, setup, replicas=3, samples=3)
    assert len(launches) > whole.totals["disk_collisions"].max() / 6 > 3
    for name in "disk_collisions", "body_collisions", "virial", "drift_control", "temperature_sum":
        np.testing.assert_allclose(paused.totals[name], whole.totals[name], rtol=1e-3)
    ends = [cuda.snapshot(segment.ensemble).disk_velocity for segment in (paused, whole)]
    np.testing.assert_allclose(*ends, atol=1e-2)


def test_where_disks_pause_does_not_depend_on_the_calls(cuda, monkeypatch):
    monkeypatch.setattr(cuda_simulation, "BUDGET", 12)
    setup = Setup(DENSE, 0, 0.2, 4, 0)
    assert_splitting_changes_nothing(cuda, setup, replace(setup, seed=1), [1, 3, 8])


def test_a_jam_is_found_over_many_short_launches(cuda, monkeypatch):
    budget, aim = 50, Batch.aim

    def nearly_out_of_patience(batch, stops):
        batch.replicas["spent"] = 16 * JAM_PREDICTIONS_PER_DISK - 5 * budget
        return aim(batch, stops)

    monkeypatch.setattr(Batch, "aim", nearly_out_of_patience)
    monkeypatch.setattr(cuda_simulation, "BUDGET", budget)
    ring = states.jammed_ring(cuda)
    disks = ring.state["disks"]  # a paused replica's are where their flights would end
    disks[..., :2] += np.rint(disks.view(np.float32)[..., 2:]).astype(np.int32)
    with launch_settings(counting=True) as launches:
        (segment,) = advance(cuda, [(ring, 1)])
    assert segment.totals["status"].tolist() == [Status.JAMMED]
    assert len(launches) == 6
    assert max(launch.counts.chain for launch in launches) < 2000 * budget


@pytest.mark.parametrize("radius", [0.5, 0.0])
def test_disks_cross_to_the_device_and_back_once_in_a_simulation(cuda, monkeypatch, radius):
    start = cuda.start(Setup(Point(radius=radius), 0, 0.4, 2, 0), 0, 33)
    (expected,) = advance(cuda, [(start, 4)])
    parts, sizes = device.GpuStream._parts, []
    monkeypatch.setattr(
        device.GpuStream, "_parts", lambda *args: sizes.append(args[1].nbytes) or parts(*args)
    )
    simulation = cuda.hold([start])
    sizes.clear()
    calls = [simulation.advance([stop])[0] for stop in (1, 2, 2, 4)]
    assert max(sizes) < start.state["disks"].nbytes / 10
    np.testing.assert_array_equal(np.hstack([call.position for call in calls]), expected.position)
    np.testing.assert_equal(simulation.finish()[0].state, expected.ensemble.state)


def test_unlike_kernels_are_launched_side_by_side(cuda, monkeypatch):
    launch = cuda_simulation.Launcher.advance
    both, streams = threading.Barrier(2, timeout=60), set()

    def launch_together(launcher, *arguments):
        streams.add(launcher.stream)
        both.wait()
        launch(launcher, *arguments)

    monkeypatch.setattr(cuda_simulation.Launcher, "advance", launch_together)
    points = DENSE, WITHOUT_HARD_DISKS["ideal"]
    advance(cuda, [(cuda.start(Setup.create(point), 0, 2), 1) for point in points])
    assert len(streams) == 2


def test_two_threads_never_enter_one_kernel_s_launch_at_once(cuda, monkeypatch):
    """On a real GPU both would load the kernel, and one would fail."""
    from numba.cuda.dispatcher import CUDADispatcher

    call, inside, most = CUDADispatcher.call, set(), []

    def call_slowly(*arguments):
        inside.add(threading.get_ident())
        time.sleep(0.3)
        most.append(len(inside))
        call(*arguments)
        inside.remove(threading.get_ident())

    start = cuda.start(Setup.create(WITHOUT_HARD_DISKS["ideal"]), 0, 2)
    simulations = [cuda.hold([start]) for _ in range(2)]
    monkeypatch.setattr(CUDADispatcher, "call", call_slowly)
    with ThreadPoolExecutor(2) as lanes:
        list(lanes.map(lambda simulation: simulation.advance([1]), simulations))
    assert most == [1, 1]


def test_closing_frees_cupy_s_pools(launches):
    pools = (
        fake_cupy.cupy.get_default_memory_pool(),
        fake_cupy.cupy.get_default_pinned_memory_pool(),
    )
    before = [pool.times_freed for pool in pools]
    construct("cuda").close()
    assert [pool.times_freed - 1 for pool in pools] == before


def test_a_batch_grows_with_the_device_and_fits_both_memories(launches, monkeypatch):
    few, many = (Setup.create(Point(radius=0.0, disks=n, box=21 * n**0.5)) for n in (200, 20_000))
    with closing(construct("cuda")) as gpu:

        def batches(device_gigabytes, host_gigabytes):
            memory = device_gigabytes * 2**30
            gpu.device = replace(gpu.device, multiprocessors=128, free_memory=memory)
            monkeypatch.setattr(hardware, "usable_memory", lambda: host_gigabytes * 2**30)
            return gpu.batch_replicas(few), gpu.batch_replicas(many)

        filling, large = batches(24, 128)
        assert filling == 128 * 16 * 4  # four waves of resident warps
        # Two are in flight. Each point has its state, two slots, and two moves in the backlog.
        assert 12 * 2**30 < 2 * large * (20 + 2 * 20 + 2 * 36) * 20_000 < 24 * 2**30
        assert batches(6, 128)[1] == large // 4
        assert 8 * batches(24, 4)[1] * many.state_bytes < 4 * 2**30


def test_every_thread_of_a_run_computes_on_the_gpu_that_its_caller_chose(launches, tmp_path):
    scan = Scan(radius=[0, 0.5], replicas=4, burn_in=0, duration=2, sample_interval=1)
    fake_cupy.Device(1).use()
    try:
        run(scan, tmp_path, backend="cuda")
    finally:
        fake_cupy.Device(0).use()
    assert len({launch.kernel for launch in launches}) == 3  # the probe, and two side by side
    assert {launch.gpu for launch in launches} == {1}


def leave_free(monkeypatch, free_bytes):
    """As if another program took the rest just after the backend had asked how much there is."""

    def take_the_rest(backend, setup):
        gc.collect()
        used = sum(allocation.size for allocation in cuda_driver.live_allocations())
        monkeypatch.setattr(cuda_driver, "MEMORY_BYTES", used + free_bytes)
        return batch_replicas(backend, setup)

    batch_replicas = CudaBackend.batch_replicas
    monkeypatch.setattr(CudaBackend, "batch_replicas", take_the_rest)


def test_a_batch_that_does_not_fit_is_halved_and_changes_no_bit(
    launches, monkeypatch, tmp_path, caplog
):
    scan = Scan(model="ideal", replicas=600, burn_in=0, duration=500)
    run(scan, tmp_path / "roomy", backend="cuda")
    leave_free(monkeypatch, 50_000)
    run(scan, tmp_path / "tight", backend="cuda")
    assert "no room for 300 replicas at once" in caplog.text
    assert_same_store(tmp_path / "tight", tmp_path / "roomy")


def test_a_launch_that_the_driver_has_no_memory_for_is_reported_alike(cuda, monkeypatch):
    def refuse(*_):
        raise RuntimeError("CUDA_ERROR_OUT_OF_MEMORY")

    monkeypatch.setattr(cuda_simulation.Launcher, "advance", refuse)
    with pytest.raises(GpuMemoryError, match="nvidia-smi"):
        advance(cuda, [(cuda.start(Setup.create(WITHOUT_HARD_DISKS["ideal"]), 0, 1), 1)])


def test_a_gpu_with_no_room_for_one_replica_names_the_remedy(launches, monkeypatch, tmp_path):
    leave_free(monkeypatch, 10)
    with pytest.raises(GpusimError, match=r'memory is full .* nvidia-smi .* "cpu"'):
        run(Scan(model="ideal", replicas=4), tmp_path, backend="cuda")
