"""A real Dask cluster on loopback, with the real cpu backend."""

import os
import signal
import socket
import threading
import time
from pathlib import Path

import psutil
import pytest

from gpusim import GpusimError, Scan
from gpusim.runner import _cluster, _cluster_gpu, _devices, dry_run
from gpusim.runner._engine import Engine
from tests.support.cuda_faults import worker_command
from tests.support.stores import assert_same_store, files_of, run, steps_of

distributed = pytest.importorskip("distributed")
pytestmark = pytest.mark.more

SCAN = Scan(disks=32, box=40, mass=[5, 20], replicas=9, duration=6000, burn_in=100)
LOOPBACK = {
    "host": "127.0.0.1",
    "protocol": "tcp://",
    "dashboard_address": "127.0.0.1:0",
    "scheduler_kwargs": {"dashboard": False},
    "threads_per_worker": 1,
}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    path = tmp_path_factory.mktemp("unbroken")
    run(SCAN, path)
    return path


@pytest.fixture(scope="module")
def client(unbroken):
    with (
        distributed.LocalCluster(n_workers=2, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def client_in_process():
    """Its workers are threads here, so that a test can change what they see."""
    with (
        distributed.LocalCluster(n_workers=1, processes=False, **LOOPBACK) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        yield client
    _cluster._engines.clear()


def test_workers_share_one_point_and_give_the_same_store(client, tmp_path, unbroken):
    with distributed.get_task_stream(client) as stream:
        run(SCAN.replace(mass=5, duration=1000), tmp_path, scheduler=client.scheduler.address)
    assert len({task["worker"] for task in stream.data if "perform" in task["key"]}) == 2
    run(SCAN, tmp_path, client=client)
    assert_same_store(tmp_path, unbroken)
    assert not any((tmp_path / "_gpusim/files/scratch").iterdir())


def test_a_target_stops_at_the_same_replicas_on_a_cluster(client, tmp_path):
    scan = SCAN.replace(mass=5, duration=500, replicas=600, target_absolute_error=0.02)
    assert run(scan, tmp_path / "here").final_replicas.max() < 600
    run(scan, tmp_path / "there", client=client)
    assert_same_store(tmp_path / "there", tmp_path / "here")


def test_a_run_stopped_on_a_cluster_carries_on_in_one_process(client, tmp_path):
    endless, steps_left = SCAN.replace(burn_in=1e9), []
    for where in (client, None):
        run(endless, tmp_path, client=where, time_limit=0.01, checkpoint_interval=0.1)
        steps_left.append(dry_run(endless, tmp_path, backend="cpu").steps_left)
    assert steps_of(endless) > steps_left[0] > steps_left[1]


def test_a_worker_killed_midway_changes_nothing(client, tmp_path, unbroken):
    def die_before_answering():
        perform = Engine.perform

        def perform_and_die(*arguments):
            perform(*arguments)
            os.kill(os.getpid(), signal.SIGKILL)

        Engine.perform = perform_and_die
        return os.getpid()

    victim = min(client.nthreads())
    (pid,) = client.run(die_before_answering, workers=[victim]).values()
    run(SCAN, tmp_path, client=client)
    assert not psutil.pid_exists(pid)
    assert_same_store(tmp_path, unbroken)


def test_a_worker_that_cannot_see_the_store_is_a_clear_error(
    client_in_process, tmp_path, monkeypatch
):
    read = _cluster.read_pieces
    monkeypatch.setattr(_cluster, "read_pieces", lambda path: read(tmp_path / "unmounted"))
    with pytest.raises(GpusimError, match=r"worker cannot see .*x\.zarr.* every worker shares"):
        run(SCAN, tmp_path / "x.zarr", client=client_in_process)


def test_a_job_that_outlives_its_run_cannot_touch_the_store(
    client_in_process, tmp_path, unbroken, monkeypatch
):
    perform, held, released = Engine.perform, threading.Event(), threading.Event()

    def perform_late(engine, job, should_stop):
        held.set()
        released.wait(120)
        return perform(engine, job, should_stop)

    with monkeypatch.context() as patch:
        patch.setattr(Engine, "perform", perform_late)
        patch.setattr("gpusim.runner._coordinator.FIRST_RESULT_SECONDS", 0.5)
        patch.setattr(_cluster.DaskWorkers, "stop_timeout", 1.0)
        run(SCAN, tmp_path, client=client_in_process, time_limit=0.01)
        assert held.wait(120)
    run(SCAN, tmp_path)
    before = files_of(tmp_path)
    released.set()
    client_in_process.submit(int).result()  # queues behind the orphan
    assert files_of(tmp_path) == before
    assert_same_store(tmp_path, unbroken)


def test_a_scheduler_that_does_not_answer_is_a_clear_error(tmp_path, monkeypatch):
    monkeypatch.setattr(_cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{reserved.getsockname()[1]}"
        with pytest.raises(GpusimError, match="No Dask scheduler answers"):
            run(SCAN, tmp_path / "x.zarr", scheduler=address)
    assert not any(tmp_path.iterdir())


@pytest.mark.slow
def test_an_adaptive_cluster_of_four_thread_workers_grows(tmp_path, stand_in):
    stand_in.seconds_per_step, stand_in.batch = 2e-4, 4
    scan, most = Scan(replicas=4000, duration=500, burn_in=0), []
    options = LOOPBACK | {"threads_per_worker": 4, "processes": False}

    def note_workers(*_):
        most.append(len(cluster.scheduler.workers))
        if most[-1] >= 4:
            stand_in.seconds_per_step, stand_in.batch = 0, 500
        return advance(*_)

    advance, stand_in.advance = stand_in.advance, note_workers
    with (
        distributed.LocalCluster(n_workers=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        cluster.adapt(minimum=1, maximum=4, interval="100ms", target_duration="100ms")
        data = run(scan, tmp_path, client=client, time_limit=60)
    _cluster._engines.clear()
    assert max(most) == 4
    assert data.position.notnull().all()


def test_a_worker_that_is_left_alone_runs_two_jobs_at_once(tmp_path, stand_in, monkeypatch):
    """The run counts four workers, as it does just after three of them have been retired."""
    stand_in.batch, perform, running, most = 2, Engine.perform, set(), []

    def perform_slowly(engine, *arguments):
        running.add(threading.get_ident())
        time.sleep(0.3)
        most.append(len(running))
        running.remove(threading.get_ident())
        return perform(engine, *arguments)

    monkeypatch.setattr(Engine, "perform", perform_slowly)
    monkeypatch.setattr(_cluster.DaskWorkers, "count", lambda workers: 4)
    options = LOOPBACK | {"threads_per_worker": 4, "processes": False}
    with (
        distributed.LocalCluster(n_workers=1, **options) as cluster,
        distributed.Client(cluster, set_as_default=False) as client,
    ):
        data = run(Scan(replicas=16, duration=500, burn_in=0), tmp_path, client=client)
    _cluster._engines.clear()
    assert max(most) == 2
    assert data.position.notnull().all()


def test_workers_stop_although_their_file_system_hides_new_files(
    client_in_process, tmp_path, stand_in, monkeypatch
):
    """NFS remembers for up to a minute that a file was not found."""
    exists, answers = Path.exists, {}

    def exists_as_remembered(path):
        return answers.setdefault((threading.get_ident(), path), exists(path))

    def advance_and_interrupt(requests):
        if len(stand_in.calls) == 3:
            signal.raise_signal(signal.SIGTERM)
        return advance(requests)

    advance, stand_in.advance = stand_in.advance, advance_and_interrupt
    stand_in.seconds_per_step, endless = 1e-4, Scan(replicas=1, burn_in=1e9)
    with monkeypatch.context() as patch:
        patch.setattr(Path, "exists", exists_as_remembered)
        with pytest.raises(GpusimError, match="SIGTERM"):
            run(endless, tmp_path, client=client_in_process)
    taken = stand_in.steps_taken
    assert dry_run(endless, tmp_path, backend="cpu").steps_left == steps_of(endless) - taken
    assert not client_in_process.cluster.scheduler.extensions["events"]._events


@pytest.fixture
def gpu_processes(monkeypatch):
    """Workers find a GPU. Gives the processes that they start for it, as they come."""
    started, start = [], _devices.GpuProcess

    def start_and_note(*arguments):
        started.append(start(*arguments))
        return started[-1]

    monkeypatch.setattr(_cluster, "count_gpus", lambda: 1)
    monkeypatch.setattr(_cluster_gpu, "GpuProcess", start_and_note)
    yield started
    for each in started:
        each.kill()


def test_a_worker_checks_its_gpu_and_a_fault_ends_with_the_run(
    client_in_process, gpu_processes, tmp_path, monkeypatch
):
    pytest.importorskip("numba_cuda")
    scan, options = (
        Scan(model="ideal", replicas=2),
        {"backend": "cuda", "client": client_in_process},
    )
    monkeypatch.setattr(_devices, "WORKER_COMMAND", worker_command(wrong_gpu="0"))
    with pytest.raises(GpusimError, match="advance_ideal failed its check against the CPU"):
        run(scan, tmp_path, **options)
    monkeypatch.setattr(_devices, "WORKER_COMMAND", worker_command(wrong_gpu=None))
    assert run(scan, tmp_path, **options).position.notnull().all()
    assert len(gpu_processes) == 2


def test_a_worker_s_gpu_process_stops_with_the_run_and_ends_once_idle(
    client_in_process, gpu_processes, tmp_path, monkeypatch
):
    """With no GPU, `auto` is the CPU in that process."""
    monkeypatch.setattr(_cluster_gpu, "IDLE_SECONDS", 2.0)
    monkeypatch.setattr(_cluster.DaskWorkers, "job_seconds", 1e4)
    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "99")
    monkeypatch.setattr("gpusim.runner._coordinator.FIRST_RESULT_SECONDS", 3.0)
    endless, options = SCAN.replace(burn_in=1e9), {"time_limit": 1, "checkpoint_interval": 1e5}
    run(SCAN.replace(duration=500), tmp_path / "compiling")
    run(endless, tmp_path / "x", backend="auto", client=client_in_process, **options)
    assert dry_run(endless, tmp_path / "x", backend="cpu").steps_left < steps_of(endless)
    assert gpu_processes[-1].process.wait(60) == -signal.SIGKILL


def test_a_job_is_repeated_if_a_worker_s_gpu_process_dies(
    client_in_process, gpu_processes, tmp_path, unbroken, monkeypatch
):
    ask = _devices.GpuProcess.ask

    def kill_the_first(process, connection, method, *arguments, **options):
        if method == "perform" and process is gpu_processes[0]:
            process.kill()
        return ask(process, connection, method, *arguments, **options)

    monkeypatch.setenv("CUDA_VISIBLE_DEVICES", "99")
    monkeypatch.setattr(_devices.GpuProcess, "ask", kill_the_first)
    run(SCAN, tmp_path, backend="auto", client=client_in_process)
    assert len(gpu_processes) == 2
    assert_same_store(tmp_path, unbroken)
