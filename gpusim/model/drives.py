"""Every kind of drive. All that the scan, kernels, theory and plots know of one is its entry."""

from dataclasses import dataclass
from typing import NamedTuple

from gpusim.formula.force import Flow


class FastPath(NamedTuple):
    """A flow that is the drive's force, with its coefficients as formulas."""

    flow: Flow
    rate: str
    nonlinearity: str = "0"


@dataclass(frozen=True)
class DriveKind:
    name: str
    title: str
    force: str  # a formula of the keys
    keys: tuple[str, ...]  # its strength first
    fast_path: FastPath | None = None
    short_name: str = ""  # which a scan accepts too


_ENTRIES = (
    DriveKind(
        "simple", "simple", "-gamma_hat*v", ("gamma_hat",), FastPath(Flow.LINEAR, "gamma_hat")
    ),
    DriveKind(
        "rayleigh-helmholtz",
        "Rayleigh–Helmholtz",
        "-(gamma_hat + omega*v^2)*v",
        ("gamma_hat", "omega"),
        FastPath(Flow.CUBIC, "gamma_hat", "omega"),
        short_name="RH",
    ),
    DriveKind(
        "depot",
        "depot",
        "-gamma_hat*v/(1 + zeta*v^2)",
        ("gamma_hat", "zeta"),
        FastPath(Flow.SATURATING, "gamma_hat", "zeta"),
    ),
    DriveKind(
        "schienbein-gruler",
        "Schienbein–Gruler",
        "-gamma_hat*v0*sign(v)",
        ("gamma_hat",),
        FastPath(Flow.DRY, "gamma_hat*v0"),
        short_name="SG",
    ),
    DriveKind("constant", "constant force", "force", ("force",), FastPath(Flow.UNIFORM, "force")),
    DriveKind(
        "active-brownian",
        "active Brownian",
        "v_self*gamma_self*cos(phi)",  # only the turning flow has a phi
        ("v_self", "d_phi", "gamma_self"),
        FastPath(Flow.TURNING, "v_self*gamma_self"),
        short_name="ABP",
    ),
    DriveKind("formula", "formula", "", ()),  # the grid point brings its own force
)
DRIVES = {drive.name: drive for drive in _ENTRIES}
DRIVE_KEYS = frozenset(key for drive in _ENTRIES for key in drive.keys)
