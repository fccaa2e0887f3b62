"""One replica's disks and body as a GIF.

The replica is simulated or replayed into a `Film`, which holds what is in view in each frame. Each
frame is then drawn, above a trace of the body's position.
"""

import math
import os
from collections.abc import Generator, Iterator
from contextlib import closing
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

import numpy as np
import xarray as xr
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from numpy.typing import NDArray
from PIL import Image

from gpusim.drawing import labels, styles
from gpusim.errors import InputError
from gpusim.model import Point, Setup, scales
from gpusim.model.capabilities import REPLAY
from gpusim.options import local_path
from gpusim.replay import MOST_REPLICAS, ReplayFrame, StoredReplica, frames_of, is_store, wrap
from gpusim.scan import Scan
from gpusim.store import drafted

DEMONSTRATION = Path(str(resources.files("gpusim.plot") / "movie.toml"))
MOST_FRAMES = 2000
FRAME_MILLISECONDS = 60
HITS = 8  # that a body at rest would take in a movie of the default length
VIEW = 12  # body sizes
SMALLEST_DISK = 2.5  # points, so that a gas of point particles can be seen
FLASH_FRAMES = 2  # for which the body is red after a hit
SHADES = 5  # of each colour, for smooth edges
GAS_INKS = (styles.GREY, styles.GOLD)  # the second is also that of the outline in its gas
IMAGES = np.array([(x, y) for x in (-1, 0, 1) for y in (-1, 0, 1)])  # of the periodic box


@dataclass(frozen=True)
class Film:
    """One replica, frame by frame."""

    point: Point
    time: NDArray[np.float64]
    position: NDArray[np.float64]  # the body's, as in a store
    centre: NDArray[np.float64]  # (frame, axis), unwrapped, and 0 in the first frame
    angle: NDArray[np.float64]
    hits: NDArray[np.int64]  # on the body, since the frame before
    camera: NDArray[np.float64]  # the place at the middle of the picture
    # For each frame and each reservoir: (disk, axis) for those in view, about the camera.
    disks: list[list[NDArray[np.float64]]]


def record(
    setup: Setup,
    frames: int,
    duration: float,
    view: float,
    backend: str,
    replica: int = 0,
    start: float = 0,
) -> Film:
    """Film a new run, whose step is shortened to divide the time between frames."""
    interval = duration / (frames - 1)
    setup = Setup.create(
        setup.point,
        seed=setup.seed,
        sample_interval=interval,
        dt=min(setup.dt, interval),
        burn_in=setup.burn_in,
        sleep=False,
    )
    first, stride = round(start / setup.dt), setup.steps_per_sample
    steps = range(first, first + frames * stride, stride)
    return film_of(setup.point, frames_of(setup, replica, backend, steps), view)


def film_of(point: Point, frames: Generator[ReplayFrame, None, None], view: float) -> Film:
    """Gather the frames. A view of the whole box stands still; a closer one follows the body."""
    is_following = view < point.box
    rows, centres, disks = [], [], []
    with closing(frames):
        for frame in frames:
            rows.append((frame.time, frame.position, frame.angle, frame.hits))
            centres.append(frame.centre)
            seen = wrap(frame.disk_position - centres[-1 if is_following else 0], point.box)
            gases = zip(np.split(seen, [point.disks]), point.per_reservoir, strict=False)
            disks.append([at[np.abs(at).max(axis=1) <= view / 2 + own.radius] for at, own in gases])
    time, position, angle, hits = map(np.array, zip(*rows, strict=True))
    centre, new_hits = np.array(centres) - centres[0], np.diff(hits, prepend=hits[0])
    camera = centre if is_following else np.zeros_like(centre)
    return Film(point, time, position, centre, angle, new_hits, camera, disks)


def movie(
    scan: Scan | xr.Dataset | str | os.PathLike[str] | None,
    out: str | os.PathLike[str],
    *,
    frames: int = 150,
    duration: float | None = None,
    view: float | None = None,
    backend: str | None = None,
    replica: int = 0,
    start: float = 0,
) -> Path:
    """Simulate one replica of a scan, or replay one of a store, and save it as the GIF `out`.

    Args:
        scan: one grid point, as a `Scan`, a scan file, a store or a selection from its dataset.
            None is an active body in a small box.
        frames: how many pictures. A store's are whole steps apart, so there may be fewer.
        duration: the time that they span. By default, that of about eight hits on the body.
        view: the side of the square shown [length]. By default twelve body sizes, or the box if
            that is smaller. A view smaller than the box follows the body.
        backend: by default the one that made the store, or else cpu.
        start: the time of the first picture, from the end of burn-in.
    """
    path = local_path(out)
    if path.suffix.lower() != ".gif" or path.is_dir():
        raise InputError(f"The movie is a GIF, so name a file that ends in .gif, not {path}.")
    if not 2 <= frames <= MOST_FRAMES:
        raise InputError(f"frames must be from 2 to {MOST_FRAMES}, not {frames}.")
    for name, value in (("duration", duration), ("view", view)):
        if value is not None and not 0 < value < math.inf:
            raise InputError(f"{name} must be a positive number, not {value}.")
    if not 0 <= start < math.inf:
        raise InputError(f"start must be a time from 0 on, not {start}.")
    if not (isinstance(replica, int | np.integer) and 0 <= replica < MOST_REPLICAS):
        raise InputError(f"replica must be a replica's number, such as 0, not {replica!r}.")
    if isinstance(scan, xr.Dataset) or (isinstance(scan, str | os.PathLike) and is_store(scan)):
        stored = StoredReplica(scan, replica)
        point, steps = stored.setup.point, _stored_steps(stored, frames, duration, start)
        view = _view(point, view)
        styles.make_folder(path.parent)
        film = film_of(point, stored.frames(steps, backend), view)
    else:
        setup = _only_setup(scan)
        view, duration = _view(setup.point, view), duration or _default_duration(setup.point)
        styles.make_folder(path.parent)
        film = record(setup, frames, duration, view, backend or "cpu", replica, start)
    with styles.journal_style():
        first, *rest = _pictures(film, view)
    with drafted(path) as draft:
        first.save(
            draft, "GIF", save_all=True, append_images=rest, duration=FRAME_MILLISECONDS, loop=0
        )
    return path


def _default_duration(point: Point) -> float:
    return HITS / scales.body_collision_rate(point)


def _view(point: Point, asked: float | None) -> float:
    size = 2 * max(max(own.body.half_extent) for own in point.per_reservoir)
    return min(asked or VIEW * size, point.box)


def _stored_steps(
    stored: StoredReplica, frames: int, duration: float | None, start: float
) -> range:
    """The steps to show: evenly spaced over the duration, and no more of them than `frames`."""
    if duration is None and start + _default_duration(stored.setup.point) < stored.end:
        duration = _default_duration(stored.setup.point)
    steps = stored.steps(stored.setup.dt, duration, start)
    if len(steps) < 2:
        raise InputError(
            f"A movie needs two frames, at least a step of {stored.setup.dt:g} apart and before "
            f"t = {stored.end:g}. Raise duration, or lower start."
        )
    return steps[:: math.ceil((len(steps) - 1) / (frames - 1))]


def _only_setup(scan: Scan | str | os.PathLike[str] | None) -> Setup:
    if not isinstance(scan, Scan):
        scan = Scan.from_file(DEMONSTRATION if scan is None else scan)
    if choices := [f"{key}={values[0]}" for key, values in scan.axes.items() if len(values) > 1]:
        raise InputError(
            f"A movie shows one grid point. Choose it, as in --set {' --set '.join(choices)}."
        )
    setup = scan.setup_for()
    REPLAY.require(setup.point)
    return setup


def _pictures(film: Film, view: float) -> Iterator[Image.Image]:
    point = film.point
    figure = Figure(figsize=(4, 5), dpi=100)
    canvas = FigureCanvasAgg(figure)
    scene = figure.add_axes((0.14, 0.31, 0.82, 0.656), ylim=(-view / 2, view / 2), ylabel="$y$")
    trace = figure.add_axes((0.14, 0.085, 0.82, 0.16), xlabel="$t$", ylabel=_trace_label(film))
    scene.set_xlim(-view / 2, view / 2)
    trace.plot(film.time, film.position, color="0.85")
    trace.margins(x=0, y=0.15)

    points_per_length = scene.get_position().width * figure.get_figwidth() * 72 / view
    gases, outlines = [], []
    for own, ink in zip(point.per_reservoir, GAS_INKS, strict=False):
        size = max(2 * own.radius * points_per_length, SMALLEST_DISK)
        gases += scene.plot([], [], "o", color=ink, markersize=size, markeredgewidth=0)
        outlines.append(PolyCollection([], linewidths=1.5, facecolor="none", edgecolor=ink))
        scene.add_collection(outlines[-1], autolim=False)
    (path,) = trace.plot([], [], color=styles.BLUE)
    (hits,) = trace.plot([], [], "o", color=styles.RED, markersize=3, label="hit")
    trace.legend(handletextpad=0)

    palette = _palette()
    for frame in range(len(film.time)):
        camera, past = film.camera[frame], slice(frame + 1)
        low, high = camera - view / 2, camera + view / 2
        scene.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]))
        centre = camera + wrap(film.centre[frame] - camera, point.box)
        for index, own in enumerate(point.per_reservoir):
            gases[index].set_data(*(film.disks[frame][index] + camera).T)
            corners = centre + own.polygon.corners_at(film.angle[frame])
            outlines[index].set_verts(list(corners + point.box * IMAGES[:, None]))
        is_hit = film.hits[past] > 0
        outlines[0].set_color(styles.RED if is_hit[-FLASH_FRAMES:].any() else styles.BLUE)
        path.set_data(film.time[past], film.position[past])
        hits.set_data(film.time[past][is_hit], film.position[past][is_hit])
        canvas.draw()
        picture = Image.fromarray(np.asarray(canvas.buffer_rgba())).convert("RGB")
        yield picture.quantize(palette=palette, dither=Image.Dither.NONE)


def _trace_label(film: Film) -> str:
    symbols = labels.symbols_for(film.point)
    if symbols is labels.ALONG_X:
        return "body's $x$"
    return symbols.position_name.replace(" distance", "\ndistance")  # one line would not fit


def _palette() -> Image.Image:
    """Each ink blended into white. One short palette for all frames keeps the file small."""
    inks = np.array([to_rgb(ink) for ink in ("black", *GAS_INKS, styles.BLUE, styles.RED)])
    shades = 1 - np.linspace(0, 1, SHADES)[:, None, None] * (1 - inks)
    palette = Image.new("P", (1, 1))
    palette.putpalette((255 * shades).round().astype(np.uint8).tobytes())
    return palette
