"""Run by test_extending.py, beside a copy of gpusim that has the guide's changes."""

import math
import shutil
from pathlib import Path

import numpy as np
import pytest
from test_key_table import missing_rows

import gpusim
from gpusim.methods import paragraph
from gpusim.model import Point, capabilities
from gpusim.store import scan_of

assert Path(gpusim.__file__).parents[1] == Path.cwd()


def run(scan, out):
    return gpusim.run(scan, out, backend="cpu", threads=1, progress=False)


def summary(data):
    return gpusim.summarize(data, predictions=False)


for store in (root.parent for root in Path("fixtures").glob("format-*/*/zarr.json")):
    assert summary(store).impact_speed.isnull().all()
    assert summary(store).mean_velocity.notnull().any()

for store in Path("fixtures").glob("format-*/ideal"):
    old = gpusim.open(shutil.copytree(store, store.with_name("old"))).load()
    data = run(scan_of(old).replace(duration=2000, replicas=5), store)
    assert data.position.sel(old.position.coords).equals(old.position)
    assert (data.since_closing_speed_sum == [20, 20, 20, 0, 0]).all()
    fresh = run(scan_of(data), store.with_name("fresh"))
    np.testing.assert_allclose(summary(data).impact_speed, summary(fresh).impact_speed, rtol=0.01)
    merged = gpusim.merge([store.with_name("old"), fresh], store.with_name("merged"))
    np.testing.assert_allclose(summary(merged).impact_speed, summary(fresh).impact_speed)

scan = gpusim.Scan(model="ideal", mass=1e6, softness=[0, 2], replicas=50, burn_in=0)
heavy = summary(run(scan.replace(softness=0), "heavy.zarr"))
assert abs(heavy.impact_speed - 2 * math.sqrt(math.pi / 2)) < 4 * heavy.impact_speed_error < 0.05
light = run(scan.replace(mass=5, burn_in=None), "soft.zarr")
both = gpusim.summarize(light)
elastic, soft = both.sel(softness=0), both.sel(softness=2)
assert soft.mean_square_velocity < 0.8 * elastic.mean_square_velocity

# What follows from the key's entry: equilibrium, theory, the methods paragraph and the manual.
for column in ("friction", "entropy_production", "exact_velocity", "first_order_velocity"):
    assert np.isfinite(elastic[column]) and np.isnan(soft[column]), column
assert "Theory does not describe softness" in gpusim.theory.predict_point(Point(softness=2)).reason
assert Point().is_in_equilibrium
assert not Point(softness=2).is_in_equilibrium
assert Point(kT_2=1).has_simple_hits
assert not Point(kT_2=1, softness=2).has_simple_hits  # which needs the rules against a collapse
for capability in (capabilities.CONTROL_VARIATE, capabilities.EFFICIENCY):
    assert capability.allows(Point()) and not capability.allows(Point(softness=2))
assert Point().fluctuations_give_friction and not Point(softness=2).fluctuations_give_friction

for shaken in (Point(radius=0, shaking=1), Point(radius=0, shaking_2=1)):
    assert not shaken.is_in_equilibrium and shaken.has_elastic_hits
    for name in ("IDEAL_RESERVOIR", "SLEEP", "EXACT_SOLUTION", "CONTROL_VARIATE", "EFFICIENCY"):
        assert "shaking" in getattr(capabilities, name).why_not(shaken), name
    assert not shaken.fluctuations_give_friction
    assert not capabilities.ENTROPY_PRODUCTION.allows(shaken)

text, at_default = paragraph(light), paragraph(light.sel(softness=0))
assert "divided by 1 + s w, with s = 0 or 2." in text and "were elastic" not in text
assert "divided by" not in at_default and "were elastic" in at_default

row = "| `softness` | body | 0 | How fast the restitution falls with the speed of a hit |"
assert row in missing_rows(Path("scan-file.md").read_text())

with_constant = scan_of(gpusim.open("constant.zarr"))
assert with_constant.setup_for().point.softness == 0
assert summary(run(with_constant.replace(replicas=3), "constant.zarr")).softness == 0.1
with pytest.raises(gpusim.InputError, match="both the key"):
    with_constant.replace(softness=1)
