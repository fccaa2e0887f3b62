"""Shapes, points, reference tables and the command that the theory's tests share."""

import csv
import math
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from gpusim.cli import main
from gpusim.theory import Point

IRREGULAR = ((0.0, -2.0), (1.0, 0.5), (0.2, 2.0), (-3.0, 1.0), (-2.0, -1.0))
HOUSE = ((-2.0, 0.0), (0.0, -2.0), (3.0, -2.0), (3.0, 2.0), (0.0, 2.0))  # two edges along x
ROD = math.pi / 2


def half_disk(edges):
    angles = np.linspace(math.pi / 2, 3 * math.pi / 2, edges + 1)
    return tuple((2 * math.cos(angle), 2 * math.sin(angle)) for angle in angles)


def scaled_point(kind, Gamma, Omega=0.0, Z=0.0, **keys):
    """The point with these dimensionless parameters. A constant force is Gamma gamma v0."""
    point = Point(kind=kind, **keys)
    return replace(
        point,
        gamma_hat=Gamma * point.gamma,
        omega=Omega * point.gamma / point.v0**2,
        zeta=Z / point.v0**2,
        force=Gamma * point.gamma * point.v0,
    )


def reference_rows(name):
    with (Path(__file__).parents[1] / "reference" / name).open() as file:
        return [
            {key: text if key == "drive" else float(text) for key, text in row.items()}
            for row in csv.DictReader(file)
        ]


def theory_command(capsys, *arguments):
    with pytest.raises(SystemExit) as stop:
        main(["theory", *arguments])
    return stop.value.code, *capsys.readouterr()


def row_id(row):
    return "-".join(str(value)[:6] for value in list(row.values())[:4])
