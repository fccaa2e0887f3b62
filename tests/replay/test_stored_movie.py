import numpy as np
import pytest
from PIL import Image

import gpusim
from gpusim.cli import main
from gpusim.plot import _movie


@pytest.mark.more
def test_a_movie_of_a_store_shows_the_stored_replica(disks, tmp_path, monkeypatch):
    films, draw, out = [], _movie._pictures, tmp_path / "x.gif"
    monkeypatch.setattr(_movie, "_pictures", lambda *given: films.append(given[0]) or draw(*given))
    options = "--set mass=20 --replica 2 --start 10 --duration 20 --frames 3"
    with pytest.raises(SystemExit, match="0"):
        main(["movie", disks.encoding["source"], "--out", str(out), *options.split()])
    stored = disks.position.sel(mass=20, replica=2, time=[10, 20, 30])
    np.testing.assert_array_equal(films[0].position, stored)
    with Image.open(out) as gif:
        assert gif.n_frames == 3


@pytest.mark.parametrize(
    ("options", "message"),
    [({"start": 40}, "two frames"), ({"duration": 50}, "ends at"), ({"replica": -1}, "replica")],
)
def test_what_a_store_cannot_show_is_refused(disks, tmp_path, options, message):
    with pytest.raises(gpusim.InputError, match=message):
        gpusim.plot.movie(disks.sel(mass=5), tmp_path / "x.gif", **options)
    assert not list(tmp_path.iterdir())
