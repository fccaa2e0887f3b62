"""What a store says about itself: its attributes, its arrays' descriptions, its coordinates."""

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

import gpusim
from gpusim.backends.base import CONTROLS, TOTALS
from gpusim.errors import InputError
from gpusim.scan import Scan
from gpusim.store._chunks import encode
from gpusim.store._layout import CHUNK_VALUES, PER_POINT, PER_REPLICA, SAMPLED, Layout, chunk_key
from gpusim.store._nodes import METADATA, array_node, group_node

FORMAT_VERSION = 2

DESCRIPTIONS = {
    "position": "the body's unwrapped position, from where it was at time 0",
    "velocity": "the body's velocity",
    **TOTALS,
    "displacement": "position at measured_time",
    "measured_time": "the time that the replica's totals cover",
    "time_step": "the step dt that the point uses",
    "burn_in": "time simulated before time 0",
    "final_replicas": "replicas that the point ends with; NaN until a target error settles it",
}


@dataclass(frozen=True)
class Manifest:
    """The root attributes of a store, with the scan and the layout that they describe."""

    attributes: dict[str, Any]
    scan: Scan
    layout: Layout

    @classmethod
    def create(cls, scan: Scan, earlier: "Manifest | None" = None) -> "Manifest":
        layout = Layout.choose(scan)
        attributes = {
            "backend": "",
            "hardware": "",
            **(earlier.attributes if earlier else {}),
            "format_version": FORMAT_VERSION,
            "gpusim_version": gpusim.__version__,
            "scan": scan.to_dict(),
            "chunk_shape": list(layout.chunks),
        }
        return cls(attributes, scan, layout)

    @classmethod
    def read(cls, root: Path) -> "Manifest | None":
        """None unless the folder is a store of ours."""
        try:
            attributes = json.loads((root / METADATA).read_bytes())["attributes"]
            version, keys = int(attributes["format_version"]), attributes["scan"]
        except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
            return None
        if version > FORMAT_VERSION:
            raise InputError(
                f"{root} has store format {version}, and gpusim {gpusim.__version__} knows "
                f"formats up to {FORMAT_VERSION}. Upgrade gpusim to use it."
            )
        if "chunk_shape" not in attributes:
            return None
        scan = Scan(**keys)
        shape = (*scan.shape, scan.replicas, scan.samples)
        held = tuple(name for name in PER_REPLICA if version > 1 or name not in CONTROLS)
        return cls(attributes, scan, Layout(shape, tuple(attributes["chunk_shape"]), held))

    @property
    def descriptions(self) -> dict[str, str]:
        """Of the arrays that this store has."""
        held = *SAMPLED, *self.layout.per_replica, *PER_POINT
        return {name: text for name, text in DESCRIPTIONS.items() if name in held}

    def encode(self) -> bytes:
        return group_node(self.attributes)

    def dimensions_of(self, name: str) -> tuple[str, ...]:
        if name in PER_POINT:
            return tuple(self.scan.axes)
        return (*self.scan.axes, "replica", *(["time"] if name in SAMPLED else []))

    def coordinates(self) -> dict[str, NDArray[Any]]:
        scan = self.scan
        return {
            **{key: np.array(values) for key, values in scan.axes.items()},
            "replica": np.arange(scan.replicas),
            "time": np.arange(scan.samples) * float(scan.sample_interval),
        }

    def skeleton(self) -> dict[str, bytes]:
        """The files that describe each array, and those that hold the coordinates."""
        files = {
            f"{name}/{METADATA}": array_node(
                "float64",
                self.dimensions_of(name),
                self.layout.shape_of(name),
                self.layout.chunks_of(name),
                description=description,
            )
            for name, description in self.descriptions.items()
        }
        for name, values in self.coordinates().items():
            size = min(len(values), CHUNK_VALUES)
            data_type = {"f": "float64", "i": "int64", "U": "string"}[values.dtype.kind]
            files[f"{name}/{METADATA}"] = array_node(data_type, [name], values.shape, [size])
            for at, start in enumerate(range(0, len(values), size)):
                chunk = np.resize(values[start : start + size], size)  # Zarr wants a full last one
                files[chunk_key(name, (at,))] = encode(chunk)
        return files
