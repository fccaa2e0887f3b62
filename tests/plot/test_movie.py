import numpy as np
import pytest
from PIL import Image

import gpusim
from gpusim.cli import main
from gpusim.plot._movie import DEMONSTRATION, record


def test_the_command_writes_a_gif_whose_frames_differ(tmp_path):
    out = tmp_path / "new" / "model.gif"
    with pytest.raises(SystemExit, match="0"):
        main(["movie", "--out", str(out), "--set", "radius=0", "--frames", "4"])
    with Image.open(out) as gif:
        assert gif.n_frames == 4  # identical frames would have been merged


def test_the_default_body_is_hit_and_moves_several_times_its_size():
    setup = gpusim.Scan.from_file(DEMONSTRATION).setup_for()
    film = record(setup, 30, 40, setup.point.box, "cpu")
    assert film.hits.sum() >= 3
    assert np.ptp(film.position) > 3 * setup.point.width
    assert {len(disks) for (disks,) in film.disks} == {setup.point.disks}


def test_a_close_view_follows_the_body_and_no_disk_is_drawn_inside_it():
    setup = gpusim.Scan.from_file(DEMONSTRATION, disks=200).setup_for()
    film = record(setup, 50, 40, 10, "cpu")
    disks, polygon = np.concatenate([disks for (disks,) in film.disks]), setup.point.polygon
    offsets = (polygon.normals * polygon.corners).sum(axis=1)
    assert len(disks) > 500
    assert (disks @ polygon.normals.T > offsets - 1e-4).any(axis=1).all()
    np.testing.assert_array_equal(film.camera, film.centre)


@pytest.mark.parametrize(
    ("keys", "name", "options", "message"),
    [
        ({"mass": [5, 20]}, "a.gif", {}, "--set mass=5"),
        ({"model": "ideal"}, "a.gif", {}, "no disks"),
        ({}, "a.mp4", {}, "GIF"),
        ({}, "a.gif", {"frames": 1}, "frames"),
        ({}, "a.gif", {"duration": 0}, "duration"),
        ({}, "a.gif", {"view": float("nan")}, "view"),
    ],
)
def test_what_cannot_be_filmed_is_refused(tmp_path, keys, name, options, message):
    with pytest.raises(gpusim.InputError, match=message):
        gpusim.plot.movie(gpusim.Scan(**keys), tmp_path / name, **options)
    assert not list(tmp_path.iterdir())
