"""A study: the stores of one quality, what is measured from them, and their captions.

Some scans take a value from another's result, such as a drive that is a multiple of the measured
friction.
"""

import json
import math
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from gpusim import store
from gpusim.analysis import ImpulseGrowth, summarize
from gpusim.drawing.selection import only_point
from gpusim.drawing.theories import first_order_value
from gpusim.errors import GpusimError
from gpusim.model import KEYS, Point
from gpusim.paper import _rare_points as reversals
from gpusim.paper import _scans
from gpusim.paper._measured import UNKNOWN, Measured, measured, weighted_mean
from gpusim.scan import Scan
from gpusim.splitting import saved_reversals

DRY_FRICTION = 9.88  # gamma_hat / gamma in Fig. 3
CHARACTERS_PER_INCH = 18  # of a caption
CAPTION_HEIGHT = 0.45  # inches, for three lines


class NotRun(GpusimError):
    """A store that is needed is missing or unfinished."""


@dataclass
class Study:
    """The folder of `gpusim paper` at one quality. Its scans go by the names of their files."""

    out: Path
    quality: str

    def __post_init__(self) -> None:
        self._summaries: dict[tuple[str, float | None], xr.Dataset] = {}

    def path(self, name: str) -> Path:
        return self.out / "stores" / self.quality / f"{name}.zarr"

    @property
    def reversals_folder(self) -> Path:
        return self.out / "stores" / self.quality / "reversals"

    def scan(self, name: str) -> Scan:
        """The scan as it is run, with any values that it takes from other scans' results."""
        scan = _scans.load(name, self.quality)
        if name == "active-brownian":
            return scan.replace(gamma_self=_rounded(self.gamma.value))
        if name.startswith("dry-friction"):
            return scan.replace(gamma_hat=_rounded(DRY_FRICTION * self.gamma_for(name)))
        if name.startswith("constant-force"):
            damped = self.summary(name.replace("constant-force", "dry-friction"))
            force = self.gamma_for(name) * damped["mean_velocity"].item()
            return scan.replace(force=_rounded(force))
        return scan

    def gamma_for(self, name: str) -> float:
        """The friction of a one-point scan's reservoir: Eq. 6 if it is ideal, else as measured."""
        point = _scans.load(name, self.quality).setup_for().point
        return self.gamma.value if point.reservoir.has_disks else point.gamma

    def write_scan_file(self, name: str) -> None:
        """Write the scan, exactly as it is run, beside its store."""
        keys = self.scan(name).to_dict()
        with store.drafted(self.path(name).with_suffix(".toml")) as draft:
            draft.write_text(_as_toml(keys), encoding="utf-8")

    def data(self, name: str) -> xr.Dataset:
        """A scan's finished store. Raises `NotRun` if there is none."""
        if (self.path(name) / "zarr.json").exists():
            data = store.open(self.path(name))
            if store.completeness(data) == 1 and store.scan_of(data) == self.scan(name):
                return data
        raise NotRun(f"{self.path(name)} is not finished.")

    def is_outdated(self, name: str) -> bool:
        """Whether the store holds an earlier release's scan, which today's does not extend."""
        if not (self.path(name) / "zarr.json").exists():
            return False
        return not store.extends(self.scan(name), store.scan_of(store.open(self.path(name))))

    def summary(self, name: str, friction: float | None = None) -> xr.Dataset:
        """A scan's summary. Where the body reversed too rarely, the drift is from its run times."""
        summary = self.plain_summary(name, friction)
        for rare in self.rare_points(name):
            summary = reversals.with_true_drift(summary, rare.indices, self.reversals_at(rare))
        return summary

    def plain_summary(self, name: str, friction: float | None = None) -> xr.Dataset:
        if (name, friction) not in self._summaries:
            self._summaries[name, friction] = summarize(
                self.data(name), friction, predictions=False
            )
        return self._summaries[name, friction]

    def rare_points(self, name: str) -> list[reversals.RarePoint]:
        if self.quality not in _scans.TRUE_DRIFT_TARGETS:
            return []
        return list(reversals.rare_points(self.scan(name), self.plain_summary(name)))

    def reversals_at(
        self, rare: reversals.RarePoint, find: reversals.Finder | None = None
    ) -> xr.Dataset:
        """The result of `gpusim.reversals` at a rare point. By default it is only read."""
        target = _scans.TRUE_DRIFT_TARGETS[self.quality]
        return self._finished(reversals.reversals_for_drift(rare.scan, target, find or self._saved))

    def run_times(self, find: reversals.Finder | None = None) -> xr.Dataset:
        """The result of `gpusim.reversals` against the mass. By default it is only read."""
        scan = _scans.run_times_scan(self.quality)
        find = find or self._saved
        return self._finished(find(scan.replace(target_error=reversals.RUN_TIME_TARGETS[0])))

    def _saved(self, scan: Scan) -> xr.Dataset:
        return saved_reversals(scan, self.reversals_folder)

    def _finished(self, found: xr.Dataset) -> xr.Dataset:
        if not reversals.is_finished(found):
            raise NotRun(f"{self.reversals_folder} is not finished.")
        return found

    def point(self, name: str) -> Point:
        """The first point of a scan."""
        data = self.data(name)
        return only_point(data.isel(dict.fromkeys(data["final_replicas"].dims, 0)))

    def reservoir(self, name: str) -> str:
        return self.point(name).reservoir.title

    @cached_property
    def gamma(self) -> Measured:
        """The friction kT/D of the paper's body, which scales the axes."""
        gamma = measured(self.summary("friction"), "friction")
        if not math.isfinite(gamma.value):
            raise GpusimError(f"{self.path('friction')} gives no friction. See gpusim summary.")
        return gamma

    @cached_property
    def gas(self) -> tuple[Measured, Measured]:
        """The gas's own friction and asymmetry."""
        return coefficients(self.data("at-rest"))

    def over_first_order(self, rows: Iterable[xr.Dataset], name: str, theory: str) -> Measured:
        """The weighted mean of a measurement over first order, with the theory's error.

        `theory` is "paper" for its asymmetry and kT/D, or "gas" for the gas's own coefficients.
        """
        pairs = [(measured(row, name), only_point(row)) for row in rows]

        def mean(gamma: float) -> Measured:
            return weighted_mean(y.over(first_order_value(at, name, gamma)) for y, at in pairs)

        gamma = self.gamma if theory == "paper" else self.gas[0]
        if not math.isfinite(gamma.value):
            return UNKNOWN
        value, error = mean(gamma.value)
        error_from_gamma = gamma.through(lambda at: mean(at).value).error
        ratio = Measured(value, math.hypot(error, error_from_gamma))
        if theory == "paper":
            return ratio
        # The first-order drift is proportional to the asymmetry.
        (_, gas_asymmetry), (_, point) = self.gas, pairs[0]
        return ratio.over(gas_asymmetry.over(point.asymmetry))


def coefficients(at_rest: xr.Dataset) -> tuple[Measured, Measured]:
    """A gas's own friction and asymmetry, from the store of a body at rest."""
    found = ImpulseGrowth().add(at_rest).coefficients()
    return Measured(*found.friction), Measured(*found.asymmetry)


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")


def _as_toml(keys: dict[str, Any]) -> str:
    tables: dict[str, list[str]] = {}
    for name, value in keys.items():
        tables.setdefault(KEYS[name].table, []).append(f"{name} = {json.dumps(value)}\n")
    return "\n".join(f"[{table}]\n{''.join(lines)}" for table, lines in tables.items())


def caption(figure: Figure, study: Study, text: str) -> Figure:
    """Write `text` under a figure, to say how it was made."""
    if study.quality == "tiny":
        text += " Tiny quality: these data are noise."
    # Formulas are written without spaces, so that none is broken.
    lines = textwrap.wrap(
        text,
        int(CHARACTERS_PER_INCH * figure.get_figwidth()),
        break_long_words=False,
        break_on_hyphens=False,
    )
    figure.supxlabel(
        "\n".join(lines), x=0.012, horizontalalignment="left", fontsize=7, color="0.25"
    )
    return figure


def gas_title(study: Study, name: str) -> str:
    """A scan's reservoir at the start of a caption, such as "Hard disks"."""
    return study.reservoir(name).capitalize()


def measured_gamma(study: Study) -> str:
    return f"γ = {study.gamma}, measured from diffusion"
