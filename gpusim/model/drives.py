"""Every kind of drive. All that the scan, kernels, theory and plots know of one is its entry."""

from dataclasses import dataclass
from enum import IntEnum
from typing import NamedTuple

from gpusim.kernels import records


class Flow(IntEnum):
    """The forces under which the motion between two hits has a closed form."""

    LINEAR = records.LINEAR  # -rate v
    CUBIC = records.CUBIC  # -(rate + bend v^2) v
    SATURATING = records.SATURATING  # -rate v / (1 + bend v^2)
    DRY = records.DRY  # -rate sign(v)
    UNIFORM = records.UNIFORM  # rate
    TURNING = records.TURNING  # rate cos(phi) + bend, where phi diffuses at d_phi


class FastPath(NamedTuple):
    """A flow that is the drive's force, with its coefficients as formulas."""

    flow: Flow
    rate: str
    bend: str = "0"


@dataclass(frozen=True)
class DriveKey:
    name: str
    default: float | None  # None stands for Eq. 6's gamma
    meaning: str
    symbol: str  # in TeX
    aliases: str = ""  # likely wrong names, which lead an error message to this one
    may_be_negative: bool = False


@dataclass(frozen=True)
class Drive:
    name: str
    title: str
    force: str  # a formula of the keys
    keys: tuple[DriveKey, ...]  # its strength first
    fast_path: FastPath | None = None
    short_name: str = ""  # which a scan accepts too

    @property
    def key_names(self) -> tuple[str, ...]:
        return tuple(key.name for key in self.keys)


_GAMMA_HAT = DriveKey(
    "gamma_hat", 0.0, "The drive's strength", r"\hat\gamma", "γ̂ γ gamma γ_hat hat_gamma", True
)
_ENTRIES = (
    Drive("simple", "simple", "-gamma_hat*v", (_GAMMA_HAT,), FastPath(Flow.LINEAR, "gamma_hat")),
    Drive(
        "rayleigh-helmholtz",
        "Rayleigh–Helmholtz",
        "-(gamma_hat + omega*v^2)*v",
        (_GAMMA_HAT, DriveKey("omega", 0.01, "The Rayleigh-Helmholtz coefficient", r"\omega", "ω")),
        FastPath(Flow.CUBIC, "gamma_hat", "omega"),
        short_name="RH",
    ),
    Drive(
        "depot",
        "depot",
        "-gamma_hat*v/(1 + zeta*v^2)",
        (_GAMMA_HAT, DriveKey("zeta", 0.2, "The depot coefficient", r"\zeta", "ζ")),
        FastPath(Flow.SATURATING, "gamma_hat", "zeta"),
    ),
    Drive(
        "schienbein-gruler",
        "Schienbein–Gruler",
        "-gamma_hat*v0*sign(v)",
        (_GAMMA_HAT,),
        FastPath(Flow.DRY, "gamma_hat*v0"),
        short_name="SG",
    ),
    Drive(
        "constant",
        "constant force",
        "force",
        (DriveKey("force", 0.0, "The constant force", "f", "f", True),),
        FastPath(Flow.UNIFORM, "force"),
    ),
    Drive(
        "active-brownian",
        "active Brownian",
        "v_self*gamma_self*cos(phi)",  # only the turning flow has a phi
        (
            DriveKey("v_self", 0.0, "The self-propulsion speed", r"v_\mathrm{self}", "", True),
            DriveKey("d_phi", 1.0, "The rotational diffusion", r"D_\phi", "D_φ D_ϕ D_r"),
            DriveKey(
                "gamma_self",
                None,
                "The friction in the propulsion",
                r"\gamma_\mathrm{self}",
                "γ_self",
            ),
        ),
        FastPath(Flow.TURNING, "v_self*gamma_self"),
        short_name="ABP",
    ),
    Drive("formula", "formula", "", ()),  # the point brings its own force
)
DRIVES = {drive.name: drive for drive in _ENTRIES}
DRIVE_KEYS = {key.name: key for drive in _ENTRIES for key in drive.keys}
