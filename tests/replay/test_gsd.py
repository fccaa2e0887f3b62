import tracemalloc

import gsd.hoomd
import numpy as np
import pytest

import gpusim
from gpusim.cli import main
from gpusim.replay import _trajectory, select_point

WEDGE = [[-3, 0], [1, -3], [-1.5, 0], [1, 3]]


def write(data, out, *options, status="0"):
    with pytest.raises(SystemExit, match=status):
        main(["trajectory", data.encoding["source"], "--out", str(out), *options])
    return out


def frames_in(path):
    with gsd.hoomd.open(path) as file:
        return list(file)


def test_the_file_holds_the_gas_and_then_the_body(simulate, tmp_path):
    data = simulate(theta="90 deg", kind="constant", force=5)
    frames = frames_in(write(data, tmp_path / "x.gsd", "--replica", "1"))
    replay = gpusim.trajectory(data, 1)
    assert [frame.log["time"][0] for frame in frames] == data.time.values.tolist()
    assert [frame.log["position"][0] for frame in frames] == data.position[1].values.tolist()
    for frame, (_, expected) in zip(frames, replay.groupby("time"), strict=True):
        particles, expected = frame.particles, expected.squeeze()
        assert frame.configuration.dimensions == 2
        np.testing.assert_allclose(particles.position[:-1, :2], expected.disk_position, atol=1e-5)
        np.testing.assert_allclose(particles.velocity[:-1, :2], expected.disk_velocity, rtol=1e-6)
        unwrapped = particles.position[-1] + 20 * particles.image[-1]
        np.testing.assert_allclose(unwrapped[:2], expected.centre, atol=1e-5)
    assert particles.image[-1, 0] > 1
    assert [particles.types[each] for each in particles.typeid] == ["gas"] * 20 + ["body"]
    sphere, rod = particles.type_shapes
    assert sphere == {"type": "Sphere", "diameter": 1}
    x, y = np.transpose(rod["vertices"])
    assert x @ np.roll(y, -1) > y @ np.roll(x, -1)  # it has an area, and is anticlockwise
    assert np.ptp(y) == 4


@pytest.mark.more
def test_two_reservoirs_have_a_type_for_each_gas_and_each_outline(simulate, tmp_path):
    data = simulate(motion="turn", vertices=WEDGE, disks_2=7, radius_2=0, width_2=3)
    particles = frames_in(write(data, tmp_path / "x.gsd"))[-1].particles
    assert particles.types == ["gas", "gas_2", "body", "body_2"]
    assert np.bincount(particles.typeid).tolist() == [20, 7, 1, 1]
    assert [len(shape.get("vertices", [])) for shape in particles.type_shapes] == [0, 0, 4, 3]
    assert (particles.diameter > 0).all()
    # With any rounding_radius, coxeter refuses a concave outline.
    assert particles.type_shapes[2].keys() == {"type", "vertices"}
    last = gpusim.trajectory(data).isel(time=-1)
    turn, momentum = (
        each[-2:] @ [1, 0, 0, 1j] for each in (particles.orientation, particles.angmom)
    )
    np.testing.assert_allclose(turn**2, np.exp(1j * last.angle.item()), atol=1e-6)
    spin = (momentum[0] / turn[0]).imag / 2 / particles.moment_inertia[-2, 2]
    assert spin == pytest.approx(last.velocity.item(), rel=1e-5)


@pytest.mark.more
def test_the_log_holds_a_moment_of_inertia_that_float32_cannot(simulate, tmp_path):
    keys = {"kT": 4e-21, "disk_mass": 5e-26, "mass": 1e-24, "gamma_th": 1e-14, "radius": 1e-10}
    keys |= {"width": 1e-9, "box": 5e-9, "duration": 2e-11, "sample_interval": 1e-11, "burn_in": 0}
    data = simulate(**keys, motion="turn", inertia=1e-46, disks_2=7)
    log = frames_in(write(data, tmp_path / "x.gsd"))[-1].log
    assert (log["inertia"], log["mass"]) == (1e-46, 1e-24)
    assert log["angular_velocity"] == pytest.approx(data.velocity[0, -1].item())


@pytest.mark.slow
def test_memory_does_not_grow_with_the_frames(simulate, tmp_path):
    data, peaks = simulate(disks=2000, box=300, replicas=1, duration=80), []
    for duration in ("1", "4", "80"):
        tracemalloc.start()
        out = write(data, tmp_path / "x.gsd", "--interval", "0.2", "--duration", duration)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] - peaks[1] < out.stat().st_size / 10


@pytest.mark.more
def test_set_chooses_the_grid_point(disks, simulate):
    path = disks.encoding["source"]
    assert select_point(path, ["mass=20"]).mass.item() == 20
    for assignments, message in [
        ([], "--set mass=5"),
        (["mass=6"], "Choose from: 5, 20"),
        (["kT=1"], "not scanned"),
    ]:
        with pytest.raises(gpusim.InputError, match=message):
            select_point(path, assignments)
    data = simulate(theta=["30 deg", "60 deg"], kind=["depot", "RH"], duration=10, replicas=1)
    chosen = select_point(data.encoding["source"], ["theta=60deg", "kind=RH"])
    assert chosen.squeeze().position.equals(data.isel(theta=1, kind=1).squeeze().position)


@pytest.mark.more
def test_only_its_own_files_are_replaced_and_only_by_whole_ones(disks, tmp_path, monkeypatch):
    options = "--set", "mass=5"
    (tmp_path / "notes.gsd").write_text("mine")
    with gsd.hoomd.open(tmp_path / "hoomd.gsd", "w") as file:
        file.append(gsd.hoomd.Frame())
    own = write(disks, tmp_path / "own.gsd", *options)
    assert len(frames_in(write(disks, own, *options, "--duration", "10"))) == 2
    before = {path: path.read_bytes() for path in tmp_path.iterdir()}
    for name in ("notes.gsd", "hoomd.gsd", "x.xyz", "missing/x.gsd"):
        write(disks, tmp_path / name, *options, status="2")

    def fill_disk(frame, *others, convert=_trajectory._converted):
        if frame.time > 15:
            raise OSError("No space left on device")
        return convert(frame, *others)

    monkeypatch.setattr(_trajectory, "_converted", fill_disk)
    write(disks, own, *options, status="1")
    assert {path: path.read_bytes() for path in tmp_path.iterdir()} == before


@pytest.mark.slow
def test_ovito_reads_the_shapes_at_their_true_size(simulate, tmp_path):
    io = pytest.importorskip("ovito.io")
    data = simulate(motion="free", vertices=WEDGE, radius_2=0, theta_2="90 deg")
    pipeline = io.import_file(str(write(data, tmp_path / "x.gsd")))
    replay, scene = gpusim.trajectory(data).isel(time=3), pipeline.compute(3)
    assert pipeline.num_frames == 5
    assert scene.cell.is2D
    assert scene.attributes["time"] == 30
    particles = scene.particles
    np.testing.assert_allclose(particles.positions[:40, :2], replay.disk_position, atol=1e-5)
    half = replay.angle.item() / 2
    np.testing.assert_allclose(
        particles.orientations[40], [0, 0, np.sin(half), np.cos(half)], atol=1e-6
    )
    mesh = particles.particle_types.type_by_name("body").mesh
    drawn = mesh.get_vertices()[:, :2] * particles["Radius"][40]
    np.testing.assert_allclose(np.ptp(drawn, axis=0), np.ptp(replay.outline.values, axis=0))
