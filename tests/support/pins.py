"""Short runs of every scheme, as released, which no change to the code may alter.

    python -m tests.support.pins FILE.npz [BACKEND] [TIMES]

records them, TIMES as long as usual. It uses only the public interface, so it runs on any commit.
The files that two commits give on one machine must be equal byte for byte.
"""

import sys
import tempfile

import numpy as np

import gpusim

_DRIVES = {
    "kind": ["simple", "RH", "depot", "SG", "constant", "ABP"],
    "gamma_hat": -0.05,
    "force": 0.05,
    "v_self": 1.0,
}
_FORMULA = {"formula": "-a*sign(v) - 0.02*x + 0.1*sin(0.5*t)", "parameters": {"a": 0.05}}
# The control variate is on, with the paper's table. A larger body's depends on the processor.
_SLOW = {"gamma_hat": 0.05, "mass": 20, "width": 10, "gamma_th": 0.4}
_RESERVOIRS = {
    "disks": {"disks": 80, "box": 100, "duration": 4},
    "points": {"radius": 0, "box": 200, "duration": 40},
    "ideal": {"model": "ideal", "duration": 40},
}
_PLAIN = {"mass": 5, "width": 16, "variance_reduction": False}
SCANS = {
    **{
        f"{name}, {drive}": reservoir | keys
        for name, reservoir in _RESERVOIRS.items()
        for drive, keys in {
            "drives": _PLAIN | _DRIVES,
            "formula": _PLAIN | _FORMULA,
            "control": _SLOW,
            "control and load": _SLOW | {"load": 0.01, "restitution": 0.8},
        }.items()
    },
    "disks, dense": _PLAIN | {"disks": 100, "box": 18, "width": 4, "duration": 0.5},
    "points, awake": _RESERVOIRS["points"] | _PLAIN | {"sleep": False, "theta": "pi/2"},
    "disks, free body": _RESERVOIRS["disks"] | _PLAIN | {"motion": "free"},
    "points, rotor": _RESERVOIRS["points"] | _PLAIN | {"motion": "turn"},
    "disks, two active reservoirs": _RESERVOIRS["disks"] | _PLAIN | {"kT_2": 1, "swim_speed": 1},
    "ideal, rotor": _RESERVOIRS["ideal"] | _PLAIN | {"motion": "turn"},
}
REPLICAS, INTERVALS = 8, 2


def record(name, folder, backend="cpu", times=1):
    """Every array of the store that the scan gives."""
    keys = SCANS[name]
    clock = {"sample_interval": keys["duration"] / INTERVALS, "duration": keys["duration"] * times}
    scan = gpusim.Scan(**keys | clock, burn_in=clock["sample_interval"], replicas=REPLICAS)
    data = gpusim.run(scan, folder, backend=backend, progress=False).load()
    return {key: variable.values for key, variable in data.items() if "replica" in variable.dims}


def main(path, backend="cpu", times="1"):
    arrays = {}
    for name in SCANS:
        with tempfile.TemporaryDirectory() as folder:
            found = record(name, folder, backend, int(times))
        arrays |= {f"{name}: {key}": values for key, values in found.items()}
    np.savez_compressed(path, **dict(sorted(arrays.items())))


if __name__ == "__main__":
    main(*sys.argv[1:])
