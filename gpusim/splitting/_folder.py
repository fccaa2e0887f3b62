"""The folder of saved work: a file for each grid point, named by a hash of what decides its result.

A file is a NumPy .npz. It holds either the `warning` that says why there are no run times, or the
ensemble's arrays, the copies' states, and the rest as JSON in `notes`. The names in it must stay as
they are, or saved folders would not resume: an interim estimate is a "look" there.
"""

import hashlib
import json
import logging
from contextlib import suppress
from pathlib import Path
from zipfile import BadZipFile

import numpy as np

from gpusim import store
from gpusim.errors import InputError
from gpusim.model import Setup
from gpusim.options import PathLike, local_path
from gpusim.rounding import canonical
from gpusim.splitting._copies import Copies
from gpusim.splitting._ensemble import WeightedEnsemble
from gpusim.splitting._measurement import InterimEstimate, RunTimeMeasurement
from gpusim.splitting._peak_survey import Survey
from gpusim.splitting._stepper import finely_sampled

log = logging.getLogger("gpusim")

# Raising it leaves every saved folder behind. Do so only if earlier work would spoil a result.
METHOD = 1
STATE = "state."  # begins the name of each array of the copies' states
EARLIER_DRAFTS = 32 * "[0-9a-f]" + ".partial"  # as earlier releases named theirs

PointOutcome = RunTimeMeasurement | str  # or the warning that says why there are no run times


def checked_folder(out: PathLike) -> Path:
    """The path of `out`, unless it cannot be a folder for reversals."""
    folder = local_path(out)
    if (folder / "zarr.json").exists():
        raise InputError(f"{folder} is a store, and reversals need a folder of their own.")
    if any(path.is_file() for path in (folder, *folder.parents)):
        raise InputError(f"{folder} is a file, or lies under one. Name a folder.")
    return folder


def path_of(folder: Path, setup: Setup, threshold: float | None) -> Path:
    """A grid point's file. The random key is itself a hash of the physics and the seed."""
    key = finely_sampled(setup).key
    deciding = [METHOD, key, setup.sleep, canonical(threshold)]
    digest = hashlib.sha256(json.dumps(deciding).encode()).hexdigest()
    return folder / f"point-{digest[:16]}.npz"


def save(path: Path, outcome: PointOutcome) -> None:
    """Save a grid point's work. The file is replaced whole, or not at all."""
    with store.drafted(path) as draft, draft.open("wb") as file:
        np.savez(file, **_arrays(outcome))  # type: ignore[arg-type]


def load(path: Path) -> PointOutcome | None:
    """A grid point's saved work, or None if its file is missing or damaged.

    This also removes what a kill in the middle of saving has left.
    """
    store.remove_abandoned_drafts(path)
    for draft in path.parent.glob(EARLIER_DRAFTS):
        with suppress(OSError):  # the folder may be read-only
            draft.unlink()
    try:
        with path.open("rb") as file:
            return _outcome(dict(np.load(file)))
    except FileNotFoundError:
        return None
    except (BadZipFile, EOFError, KeyError, ValueError):
        log.warning("%s is damaged, so its grid point starts anew.", path)
        return None


def _arrays(outcome: PointOutcome) -> dict[str, np.ndarray]:
    if isinstance(outcome, str):
        return {"warning": np.array(outcome)}
    ensemble, copies = outcome.ensemble, outcome.ensemble.copies
    notes = {
        "survey": ensemble.survey._asdict(),
        "copies": {name: value for name, value in vars(copies).items() if name != "states"},
        "first_step": outcome.first_step,
        "next_look": outcome.next_estimate_step,
        "looks": [each._asdict() for each in outcome.history],
    }
    return {
        "notes": np.array(json.dumps(notes)),
        "labels": ensemble.labels,
        "tallies": ensemble.tallies,
        "returning": ensemble.returning,
        **{STATE + name: array for name, array in copies.state.items()},
    }


def _outcome(arrays: dict[str, np.ndarray]) -> PointOutcome:
    if "warning" in arrays:
        return arrays["warning"].item()
    notes = json.loads(arrays["notes"].item())
    state = {name.removeprefix(STATE): arrays[name] for name in arrays if name.startswith(STATE)}
    survey = Survey(**notes["survey"])
    ensemble = WeightedEnsemble(
        survey._replace(peaks=tuple(notes["survey"]["peaks"])),
        Copies(state, **notes["copies"]),
        arrays["labels"],
        arrays["tallies"],
        arrays["returning"],
    )
    history = tuple(InterimEstimate(**each) for each in notes["looks"])
    return RunTimeMeasurement(ensemble.upgraded(), notes["first_step"], notes["next_look"], history)
