"""One replica's disks and body as a GIF."""

import math
import os
from collections.abc import Iterator
from importlib import resources
from pathlib import Path

import numpy as np
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from PIL import Image

from gpusim.drawing import style as look
from gpusim.errors import InputError
from gpusim.model import Setup, scales
from gpusim.paths import local_path
from gpusim.plot._film import Film, record, wrap
from gpusim.scan import Scan

DEMONSTRATION = Path(str(resources.files("gpusim.plot") / "movie.toml"))
MOST_FRAMES = 2000
FRAME_MILLISECONDS = 60
HITS = 8  # that a body at rest would take in a movie of the default length
VIEW = 12  # body sizes
SMALLEST_DISK = 2.5  # points, so that a gas of points can be seen
FLASH_FRAMES = 2
SHADES = 5


def movie(
    scan: Scan | str | os.PathLike[str] | None,
    out: str | os.PathLike[str],
    *,
    frames: int = 150,
    duration: float | None = None,
    view: float | None = None,
    backend: str = "cpu",
) -> Path:
    """Simulate one replica after its burn-in, and save it as the GIF `out`.

    Args:
        scan: a `Scan` or scan file with one grid point. None is an active body in a small box.
        frames: how many pictures.
        duration: the time that they span. By default, that of about eight hits on the body.
        view: the side of the square shown [length]. By default twelve body sizes, or the box if
            that is smaller. A view smaller than the box follows the body.
    """
    path = local_path(out)
    if path.suffix.lower() != ".gif" or path.is_dir():
        raise InputError(f"The movie is a GIF, so name a file that ends in .gif, not {path}.")
    if not 2 <= frames <= MOST_FRAMES:
        raise InputError(f"frames must be from 2 to {MOST_FRAMES}, not {frames}.")
    for name, value in (("duration", duration), ("view", view)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be a positive number, not {value}.")
    setup = _only_setup(scan)
    point = setup.point
    view = min(view or 2 * VIEW * max(point.polygon.half_extent), point.box)
    look.make_folder(path.parent)
    film = record(
        setup, frames, duration or HITS / scales.body_collision_rate(point), view, backend
    )
    with look.journal_style():
        first, *rest = _pictures(film, view)
    first.save(path, save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0)
    return path


def _only_setup(scan: Scan | str | os.PathLike[str] | None) -> Setup:
    if not isinstance(scan, Scan):
        scan = Scan.from_file(DEMONSTRATION if scan is None else scan)
    if choices := [f"{key}={values[0]}" for key, values in scan.axes.items() if len(values) > 1]:
        raise InputError(
            f"A movie shows one grid point. Choose it, as in --set {' --set '.join(choices)}."
        )
    setup = scan.setup_for()
    if setup.point.model != "disks":
        raise InputError("The ideal reservoir has no disks to show. Use --set model=disks.")
    return setup


def _pictures(film: Film, view: float) -> Iterator[Image.Image]:
    point = film.point
    figure = Figure(figsize=(4, 5), dpi=100)
    canvas = FigureCanvasAgg(figure)
    scene = figure.add_axes((0.14, 0.31, 0.82, 0.656), ylim=(-view / 2, view / 2), ylabel="$y$")
    trace = figure.add_axes((0.14, 0.085, 0.82, 0.16), xlabel="$t$", ylabel="body's $x$")
    scene.set_xlim(-view / 2, view / 2)
    trace.plot(film.time, film.body, color="0.85")
    trace.margins(x=0, y=0.15)

    diameter = 2 * point.radius / view * scene.get_position().width * figure.get_figwidth() * 72
    size = max(diameter, SMALLEST_DISK)
    (disks,) = scene.plot([], [], "o", color=look.GREY, markersize=size, markeredgewidth=0)
    body = PolyCollection([], linewidths=1.5)
    scene.add_collection(body, autolim=False)
    (path,) = trace.plot([], [], color=look.BLUE)
    (hits,) = trace.plot([], [], "o", color=look.RED, markersize=3, label="hit")
    trace.legend(handletextpad=0)

    palette = _palette()
    for frame in range(len(film.time)):
        camera, past = film.camera[frame], slice(frame + 1)
        scene.set_xlim(camera - view / 2, camera + view / 2)
        disks.set_data(film.disks[frame][:, 0] + camera, film.disks[frame][:, 1])
        x = camera + wrap(film.body[frame] - camera, point.box)
        body.set_verts(
            [point.polygon.corners + np.array([x + n * point.box, 0]) for n in (-1, 0, 1)]
        )
        is_hit = film.hits[past] > 0
        body.set_color(look.RED if is_hit[-FLASH_FRAMES:].any() else look.BLUE)
        path.set_data(film.time[past], film.body[past])
        hits.set_data(film.time[past][is_hit], film.body[past][is_hit])
        canvas.draw()
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        yield picture.quantize(palette=palette, dither=Image.Dither.NONE)


def _palette() -> Image.Image:
    """Each ink blended into white. One short palette for all frames keeps the file small."""
    inks = np.array([to_rgb(ink) for ink in ("black", look.GREY, look.BLUE, look.RED)])
    shades = 1 - np.linspace(0, 1, SHADES)[:, None, None] * (1 - inks)
    palette = Image.new("P", (1, 1))
    palette.putpalette((255 * shades).round().astype(np.uint8).tobytes())
    return palette
