"""What a store says about itself: its attributes, its arrays' descriptions, its coordinates.

In Zarr each array and each group has a file `zarr.json` that describes it. Nothing here writes to
disk: the methods give each file's content by its key, which is its path within the store.
"""

import json
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

import gpusim
from gpusim.fields import FIELD_ARRAYS, MEMBER_ARRAYS
from gpusim.measurements import SAMPLED, TOTALS
from gpusim.model import AXIS_KEYS, KEYS
from gpusim.model.dimensions import NUMBER, TIME, Dimension
from gpusim.model.keys import NUMERIC
from gpusim.scan import FollowerValues, Scan, constants_of, flat_keys, followers_of
from gpusim.store._chunks import METADATA, array_node, encode, group_node
from gpusim.store._files import read_bytes
from gpusim.store._formats import SINCE, Format, refuse_later_format
from gpusim.store._layout import (
    CHECKPOINTS,
    CHUNK_VALUES,
    FILES,
    PER_POINT,
    PRIVATE,
    Layout,
    chunk_key,
)

# The attributes stand here as well as at the root, where xarray replaces them when it appends.
MANIFEST = f"{PRIVATE}/{METADATA}"
# Keys that are stored as arrays even when not scanned, so that a join keeps each store's values.
# Texts are left out, since they would break arithmetic on a whole Dataset.
SCALAR_KEYS = (
    *(key for key in AXIS_KEYS if key != "dt" and KEYS[key].values in NUMERIC),
    *("duration", "sample_interval", "seed"),
)
# The keys that a merged store has for each replica, since its jobs may differ in them.
MERGED_KEYS = {
    "duration": "the time to be covered",
    "sleep": "1 if point particles were let sleep wherever that pays",
}


class Description(NamedTuple):
    """What a variable means, and its physical dimension."""

    meaning: str
    dimension: Dimension | None  # None for a text, and for what the user has defined


# Of every array of results. A store holds the meaning as the array's attribute `description`.
ARRAY_DESCRIPTIONS = {
    **{
        name: Description(entry.meaning, entry.dimension)
        for table in (SAMPLED, TOTALS, FIELD_ARRAYS)
        for name, entry in table.items()
    },
    **{
        since: Description(f"the time from which {name} was summed", TIME)
        for name, since in SINCE.items()
    },
    "displacement": Description("position at measured_time", SAMPLED["position"].dimension),
    "replica_id": Description(
        "equal for two replicas only if they had the same random numbers", NUMBER
    ),
    "measured_time": Description("the time that the replica's totals cover", TIME),
    "time_step": Description("the step dt that the point uses", TIME),
    "burn_in": Description("time simulated before time 0", TIME),
    "final_replicas": Description(
        "replicas that the point ends with; NaN until a target error settles it", NUMBER
    ),
    "point_id": Description(
        "a hash of the physical parameters that the point was simulated with", NUMBER
    ),
}


@dataclass(frozen=True)
class Manifest:
    """The root attributes of a store, with the scan and the layout that they describe."""

    attributes: dict[str, Any]
    scan: Scan
    layout: Layout

    @classmethod
    def create(cls, scan: Scan, earlier: "Manifest | None" = None) -> "Manifest":
        """The manifest for a scan. If that extends a store, `earlier` is the store's own."""
        layout = Layout.choose(scan)
        attributes = {
            "backend": "",
            "hardware": "",
            **(earlier.attributes if earlier else {}),
            **layout.format.attributes,
            "gpusim_version": gpusim.__version__,
            "scan": scan.to_dict(),
            "chunk_shape": list(layout.chunks),
        }
        return cls(attributes, scan, layout)

    @classmethod
    def read(cls, root: Path) -> "Manifest | None":
        """The manifest of the store at `root`, or None unless a run wrote that store.

        A copy that xarray has saved lacks the private files, and so gives None.
        """
        own, public = (read_attributes(root / key) for key in (MANIFEST, METADATA))
        attributes = own if "scan" in own else public
        refuse_later_format(root, own)
        refuse_later_format(root, public)
        is_original = (root / CHECKPOINTS).is_dir() or (root / FILES / "lock").exists()
        if not (is_original and attributes.keys() >= {"format_version", "scan", "chunk_shape"}):
            return None
        scan, chunks = Scan(**attributes["scan"]), tuple(attributes["chunk_shape"])
        return cls(attributes, scan, Layout(scan, chunks, Format.of(attributes)))

    def files(self, root: Path) -> dict[str, bytes]:
        """The two files that hold the attributes. The root's keeps any that the user has added."""
        public = read_attributes(root / METADATA) | self.attributes
        return {MANIFEST: group_node(self.attributes), METADATA: group_node(public)}

    @property
    def arrays(self) -> list[str]:
        """The names of all the arrays that a run writes, coordinates included."""
        return [*self.results, *self.coordinates(), *self.scalars(), *self.followers]

    @property
    def results(self) -> list[str]:
        """The names of the arrays that the simulation fills."""
        layout = self.layout
        return [*layout.sampled, *layout.per_replica, *layout.format.per_point, *layout.fields]

    def scalars(self) -> dict[str, NDArray[Any]]:
        """The keys and formula's constants that are not scanned, as arrays with no dimensions."""
        values = flat_keys(self.scan) if self.layout.format.has_scalars else {}
        values |= {key: each.values for key, each in self._all_followers.items()}
        keys = *SCALAR_KEYS, *constants_of(self.scan)
        varying = {*self.scan.axes, *self.followers}
        return {key: np.array(values[key]) for key in keys if key in values and key not in varying}

    @property
    def followers(self) -> dict[str, FollowerValues]:
        """The keys and constants that follow scanned ones. They are coordinates over those axes."""
        return {key: each for key, each in self._all_followers.items() if each.axes}

    @cached_property
    def _all_followers(self) -> dict[str, FollowerValues]:
        return followers_of(self.scan)

    def dimensions_of(self, name: str) -> tuple[str, ...]:
        """The names of the axes of an array of results."""
        if name in PER_POINT:
            return tuple(self.scan.axes)
        if name in self.layout.fields:
            return *self.scan.axes, *FIELD_ARRAYS[name].dims
        if name in self.layout.sampled:
            return *self.scan.axes, "replica", "time"
        return *self.scan.axes, "replica"

    def coordinates(self) -> dict[str, NDArray[Any]]:
        scan = self.scan
        return {
            **{key: np.array(values) for key, values in scan.axes.items()},
            "replica": np.arange(scan.replicas),
            "time": np.arange(scan.samples) * float(scan.sample_interval),
        }

    def array_node(self, name: str, description: str) -> bytes:
        """The zarr.json of an array of results."""
        shape, chunks = self.layout.shape_of(name), self.layout.chunks_of(name)
        attributes = {"description": description}
        if name == "time_step" and self.followers:  # xarray takes this list for the whole Dataset
            attributes["coordinates"] = " ".join(self.followers)
        return array_node("float64", self.dimensions_of(name), shape, chunks, **attributes)

    def skeleton(self) -> dict[str, bytes]:
        """The files that describe each array, and those that hold the coordinates."""
        files = {
            f"{name}/{METADATA}": self.array_node(name, ARRAY_DESCRIPTIONS[name].meaning)
            for name in self.results
        }
        for name, value in self.scalars().items():
            files[f"{name}/{METADATA}"] = array_node(_data_type(value), [], [], [])
            files[chunk_key(name, ())] = encode(value)
        for name, (axes, values) in self.followers.items():
            shape = values.shape
            files[f"{name}/{METADATA}"] = array_node(_data_type(values), axes, shape, shape)
            files[chunk_key(name, (0,) * len(axes))] = encode(values)
        for name, values in self.coordinates().items():
            size = min(len(values), CHUNK_VALUES)
            files[f"{name}/{METADATA}"] = array_node(
                _data_type(values), [name], values.shape, [size]
            )
            for at, start in enumerate(range(0, len(values), size)):
                chunk = np.resize(values[start : start + size], size)  # Zarr wants a full last one
                files[chunk_key(name, (at,))] = encode(chunk)
        return files

    def merged_skeleton(self) -> dict[str, bytes]:
        """The `skeleton` of a merged store.

        It has no one seed, holds `MERGED_KEYS` for each replica, and with fields also says which
        replicas are in each of their groups.
        """
        files = {
            key: content
            for key, content in self.skeleton().items()
            if key.partition("/")[0] not in ("seed", *MERGED_KEYS)
        }
        for name, description in MERGED_KEYS.items():
            files[f"{name}/{METADATA}"] = self.array_node(name, description)
        layout = self.layout
        if not layout.fields:
            return files
        sizes = layout.field_sizes | {"replica": self.scan.replicas}
        chunks = layout.field_sizes | {"replica": layout.chunks[-2]}
        for name, (dims, meaning, _) in MEMBER_ARRAYS.items():
            files[f"{name}/{METADATA}"] = array_node(
                "float64",
                [*self.scan.axes, *dims],
                [*layout.grid, *(sizes[dim] for dim in dims)],
                [*(1 for _ in layout.grid), *(chunks[dim] for dim in dims)],
                description=meaning,
                dimension="1",
            )
        return files

    def inodes(self) -> tuple[int, int]:
        """How many files and folders the finished store has."""
        origin = (0,) * len(self.scan.shape)
        keys = [*self.skeleton(), *(chunk_key(name, origin) for name in PER_POINT)]
        keys += [METADATA, MANIFEST, f"{FILES}/{METADATA}", f"{FILES}/lock"]
        folders = {folder for key in keys for folder in Path(key).parents}
        # Two more hold the checkpoints and the scratch.
        return len(keys) + self.layout.file_count, len(folders) + 2 + self.layout.folder_count


def read_attributes(path: Path) -> dict[str, Any]:
    """The attributes in a zarr.json. They are empty if the file is missing or damaged."""
    try:
        return dict(json.loads(read_bytes(path))["attributes"])
    except (FileNotFoundError, NotADirectoryError, ValueError, KeyError, TypeError):
        return {}


def _data_type(values: NDArray[Any]) -> str:
    """Zarr's name for the type of these values."""
    return {"f": "float64", "i": "int64", "U": "string"}[values.dtype.kind]
