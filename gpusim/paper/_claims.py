"""The paper's quantitative claims, each with the way to measure it from the stores."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import xarray as xr

from gpusim.analysis import velocity_histogram
from gpusim.drawing.selection import slices
from gpusim.model import DRIVES
from gpusim.paper import _excess as excess
from gpusim.paper._measured import Measured, measured
from gpusim.paper._scans import ROD, SG, TRIANGLE, matched_pair
from gpusim.paper._study import Study

SHORT = {name: drive.short_name or name for name, drive in DRIVES.items()}


class Claim(NamedTuple):
    """One row of report.md. The functions below each word the value for one row."""

    figure: str  # the figure whose scans it is measured from
    statement: str
    paper: str  # the paper's value
    ours: Callable[[Study], str]


def _by_kind(summary: xr.Dataset, value: Callable[[xr.Dataset], Measured]) -> str:
    return ", ".join(
        f"{SHORT[row['kind'].item()]} {value(row)}" for row in slices(summary, ["kind"])
    )


def _at(row: xr.Dataset, name: str, *keys: str) -> str:
    return f"{measured(row, name)} at {_place(row, *keys)}"


def _place(row: xr.Dataset, *keys: str) -> str:
    symbols = {"mass": "M", "gamma_hat": "γ̂", "gamma_th": "γ_th", "v_self": "v_self"}
    values = (f"{symbols[key]} = {row[key].values.flat[0]:g}" for key in keys)
    return ", ".join(values).replace("-", "−")


def _thermostat_ends(study: Study) -> str:
    summary = study.summary("thermostat")
    return "; ".join(_at(summary.isel(gamma_th=end), "friction", "gamma_th") for end in (0, -1))


def _hit_rate_ratio(study: Study) -> str:
    weak = study.summary("thermostat").isel(gamma_th=0)
    rate = measured(study.summary("friction"), "body_collision_rate")
    ratio = rate.over(measured(weak, "body_collision_rate"))
    return f"{ratio} against {_place(weak, 'gamma_th')}"


def _active_drift(theta: int) -> Callable[[Study], str]:
    """`theta` is the shape's place on its axis: `TRIANGLE` or `ROD`."""
    return lambda study: _by_kind(
        study.summary("active").isel(theta=theta), lambda row: measured(row, "mean_velocity")
    )


def _dip(rod: xr.Dataset) -> Measured:
    """P(0) over the peak of P(v)."""
    bins = 31  # odd, so that the middle one is at v = 0
    histogram = velocity_histogram(rod, bins)
    peak = int(np.argmax(histogram["density"].values))
    middle, top = (measured(histogram.isel(velocity=at), "density") for at in (bins // 2, peak))
    return middle.over(top)


def _simple_signs(study: Study) -> str:
    row = study.summary("simple").isel(mass=0)
    ends = (_at(row.isel(gamma_hat=end), "scaled_velocity", "gamma_hat") for end in (0, -1))
    return f"{'; '.join(ends)} ({_place(row, 'mass')})"


def _dissipation(study: Study) -> str:
    row = study.summary("heavy")
    power = _at(row, "drive_power", "mass", "gamma_hat")
    return f"⟨v⟩ = {measured(row, 'mean_velocity')} with ⟨Fv⟩ = {power}"


def _heavy_excess(theory: str) -> Callable[[Study], str]:
    def ours(study: Study) -> str:
        row = study.summary("heavy")
        ratio = study.over_first_order([row], "mean_velocity", theory)
        return f"{ratio} at {_place(row, 'mass', 'gamma_hat')}"

    return ours


def _passive_excess(study: Study) -> str:
    summary = study.summary("positive").isel(mass=-1).drop_sel(kind=SG)
    ratios = _by_kind(
        summary,
        lambda row: study.over_first_order(slices(row, ["gamma_hat"]), "mean_velocity", "paper"),
    )
    return f"{ratios} at {_place(summary, 'mass')}"


def _active_excess(study: Study) -> str:
    summary = study.summary("negative").isel(mass=-1, gamma_hat=0)
    ratios = _by_kind(summary, lambda row: study.over_first_order([row], "mean_velocity", "paper"))
    return f"{ratios} at {_place(summary, 'mass', 'gamma_hat')}"


def _reversal(study: Study) -> str:
    row = study.summary("positive").sel(kind=SG).isel(mass=0)
    ends = (_at(row.isel(gamma_hat=end), "scaled_velocity", "gamma_hat") for end in (0, -1))
    return f"{'; '.join(ends)} ({_place(row, 'mass')})"


def _matched_force(study: Study) -> str:
    drift = measured(study.summary("dry-friction"), "mean_velocity")
    point = study.point("dry-friction")
    return f"{drift.over(point.v0)} at M = {point.mass:g}"


def _compared(name: str) -> Callable[[Study], str]:
    def ours(study: Study) -> str:
        pair = matched_pair(study.quality)
        damped, pushed = (measured(study.summary(scan), name) for scan in pair)
        return f"SG {damped}, constant force {pushed} ({study.reservoir(pair[0])})"

    return ours


def _propelled(study: Study) -> str:
    row = study.summary("active-brownian").isel(mass=0)
    places = row.sizes["v_self"] // 2, -1
    ends = (_at(row.isel(v_self=at), "scaled_velocity", "v_self") for at in places)
    return f"{'; '.join(ends)} ({_place(row, 'mass')})"


def _fluctuations(study: Study) -> str:
    summary = study.summary("fluctuations").isel(gamma_hat=-1)
    ratios = _by_kind(
        summary, lambda row: study.over_first_order([row], "mean_square_velocity", "paper")
    )
    return f"{ratios} at {_place(summary, 'mass', 'gamma_hat')}"


def _box_ratio(study: Study) -> str:
    (base, _, usual), (largest, _, asymmetry) = excess.gases(study, "at-rest-box")[-2:]
    return f"{asymmetry.over(usual)} for l = {largest:g} against {base:g}"


CLAIMS = (
    Claim(
        "S6", "Friction from Eq. 6", "0.0484", lambda study: f"{study.point('friction').gamma:.4f}"
    ),
    Claim("S6", "Friction from diffusion at γ_th = 1", "0.067", lambda study: str(study.gamma)),
    Claim(
        "S6",
        "That friction over Eq. 6",
        "about 1.4",
        lambda study: str(study.gamma.over(study.point("friction").gamma)),
    ),
    Claim(
        "S6",
        "Relaxation time M/γ",
        "about 300",
        lambda study: str(Measured(study.point("friction").mass).over(study.gamma)),
    ),
    Claim("S6", "Friction grows with γ_th", "from 0.0484 upwards", _thermostat_ends),
    Claim(
        "S6",
        "A denser gas near the body may explain it: ratio of hit rates at γ_th = 1",
        "implies about 1.4",
        _hit_rate_ratio,
    ),
    Claim("1c", "The active rod does not drift: ⟨v⟩", "0", _active_drift(ROD)),
    Claim(
        "1c",
        "Its distribution is bimodal: P(0) over the peak",
        "below 1",
        lambda study: _by_kind(study.data("active").isel(theta=ROD), _dip),
    ),
    Claim("1c", "The active triangle drifts apex first: ⟨v⟩", "negative", _active_drift(TRIANGLE)),
    Claim("S4", "The simple drive's S has the sign of γ̂", "negative; positive", _simple_signs),
    Claim("S4", "A body moves while its drive only dissipates", "⟨v⟩ > 0, ⟨Fv⟩ < 0", _dissipation),
    Claim(
        "S4", "Drift over first order, simple drive", "about 1.4 at large M", _heavy_excess("paper")
    ),
    Claim("S4", "The same, with the gas's own γ and ā", "not considered", _heavy_excess("gas")),
    Claim(
        "2",
        "The same for RH and depot, averaged over γ̂ > 0",
        "about 1.4 at large M",
        _passive_excess,
    ),
    Claim("2", "The same in the active mode", "converges slowly with M", _active_excess),
    Claim("2", "The SG drive's S reverses at positive γ̂", "positive; negative", _reversal),
    Claim(
        "3",
        "Its S at strong drive",
        "tends slowly to −2 with M",
        lambda study: _at(study.summary("dry-friction"), "scaled_velocity", "mass", "gamma_hat"),
    ),
    Claim(
        "3",
        "The force that matches that drift: f/(γv₀)",
        "0.0051 in size; M not given",
        _matched_force,
    ),
    Claim("3", "Both then have the same ⟨v⟩", "equal", _compared("mean_velocity")),
    Claim(
        "3", "Moving by dissipation is less diffusive: D", "SG far smaller", _compared("diffusion")
    ),
    Claim("S5", "The active Brownian S", "negative, growing with v_self", _propelled),
    Claim("S7", "⟨v²⟩ over first order", "1, except for SG at large γ̂", _fluctuations),
    Claim(
        "excess",
        "The finite box may cause the excess: ratio of asymmetries",
        "implies about 1/1.4",
        _box_ratio,
    ),
)
