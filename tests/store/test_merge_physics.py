"""A merge goes by the physics of its inputs, and not by how their scans spell it."""

import itertools
import random

import numpy as np
import pytest
import xarray as xr

import gpusim
from gpusim import InputError, Scan
from gpusim.exchange._same_physics import Representatives
from gpusim.formula.algebra import normal_form
from gpusim.model import Point
from tests.support.stores import run

RUN = {"replicas": 2, "duration": 1000, "burn_in": 100}
GAMMA = Point().gamma
WEDGE = [[0, -2], [0, 2], [-2, 0]]  # the default triangle

pytestmark = [pytest.mark.more, pytest.mark.usefixtures("stand_in")]


@pytest.fixture
def merged(tmp_path):
    """Runs a job for each set of keys, with a seed of its own, and merges them."""

    def merge(*jobs):
        scans = [Scan(**RUN | {"seed": seed} | keys) for seed, keys in enumerate(jobs)]
        stores = [run(scan, tmp_path / f"job-{at}") for at, scan in enumerate(scans)]
        return gpusim.merge(stores, tmp_path / "all")

    return merge


def cubic(name, value):
    return {"formula": f"-{name}*v^3", "parameters": {name: value}}


@pytest.mark.parametrize(
    "jobs",
    [
        [{"formula": "-0.1*v^3"}, {"formula": "-0.1 * v^3"}],
        [{"formula": "-v*v*v/10"}, cubic("a", 0.1), cubic("b", 0.1)],
        [{"gamma_hat": 6.9e-18}, {"gamma_hat": 0}],
        [{"gamma_hat": 2 * GAMMA}, {"scaled_gamma_hat": 2}],
        [{}, {"density": 200 / 300**2}],
        [{"model": "ideal"}, {"model": "ideal", "disks": 800, "box": 600, "radius": 1, "dt": 1}],
        [{"vertices": WEDGE}, {"vertices": [[5, 3], [3, 1], [5, -1]]}, {}],
        [{"dt": 0.3}, {"dt": 0.30001}],
        [{"kind": "abp"}, {"kind": "abp", "gamma_self": GAMMA}],
    ],
    ids=str,
)
def test_spellings_of_one_point_are_pooled(jobs, merged, caplog):
    data = merged(*jobs)
    assert data.position.sizes == {"replica": 2 * len(jobs), "time": 3}
    assert data.position.notnull().all()
    assert "dropped" not in caplog.text


@pytest.mark.parametrize(
    ("jobs", "key", "values", "replicas"),
    [
        ([{}, {"density": 0.002}], "density", [0.002, 200 / 300**2], [2, 2]),
        ([{"gamma_hat": 0.1}, {"scaled_gamma_hat": 1}], "gamma_hat", [GAMMA, 0.1], [2, 2]),
        ([{"gamma_hat": GAMMA}, {"scaled_gamma_hat": [1, 2]}], "scaled_gamma_hat", [1, 2], [4, 2]),
        (
            [
                {"formula": "b-a*v", "parameters": {"a": 0.1, "b": 0.2}},
                {"formula": "-z*v+c", "parameters": {"z": 0.3, "c": 0.2}},
            ],
            "a",
            [0.1, 0.3],
            [2, 2],
        ),
        ([{"load": -1.4e-17}, {"load": [0, 0.1]}], "load", [0, 0.1], [4, 2]),
        ([{"mass": float(np.float32(0.3))}, {"mass": [0.3, 1]}], "mass", [0.3, 1], [4, 2]),
        ([{"vertices": WEDGE}, {"vertices": {"wedge": WEDGE}}], "vertices", ["wedge"], [4]),
    ],
    ids=str,
)
def test_jobs_with_unlike_keys_make_one_axis(jobs, key, values, replicas, merged):
    found = gpusim.summarize(merged(*jobs), predictions=False).replicas
    assert found.dims == (key,)
    assert (found[key].values.tolist(), found.values.tolist()) == (values, replicas)


@pytest.mark.parametrize(
    ("jobs", "problem"),
    [
        ([{"formula": "-0.1*v^3"}, {"formula": "-0.2*v^3"}], "differ in formula.*constant"),
        ([{"vertices": {"a": WEDGE}}, {"vertices": {"a": WEDGE[:2]}}], "name of its own"),
        ([{"disks": 9000}, {"disks": 9, "radius": 9}], "one grid.*do not fit in box"),
    ],
    ids=str,
)
def test_other_physics_is_refused_with_the_difference(jobs, problem, merged):
    with pytest.raises(InputError, match=problem):
        merged(*jobs)


@pytest.mark.parametrize(
    ("first", "second", "are_equal"),
    [
        ("-0.1*v^3", "(v**3) * -1e-1", True),
        ("-(v + 2*x)*sin(t)", "sin(t)*(-x*2 - v)", True),
        ("v/(1 + v^2/4)", "4*v/(v*v + 4)", True),
        ("-v - v + 0*x", "-2*v", True),
        ("v - x", "x - v", False),
        ("v/x", "x/v", False),
        ("(v^2)^0.5", "v", False),
        ("(v + x)^2", "v^2 + x^2", False),
        ("sin(2*v)", "2*sin(v)", False),
        ("-1e-20*v", "-2e-20*v", False),
    ],
)
def test_formulas_have_one_form_only_if_they_are_one_force(first, second, are_equal):
    forms = {normal_form(Point(formula=text).drive.force.expression) for text in (first, second)}
    assert (len(forms) == 1) == are_equal


@pytest.mark.parametrize(
    ("point", "key"),
    [
        (Point(formula="-a*x^12", constants=(("a", 1e-17),)), "a"),
        (Point(kT=4e-21, mass=2e-24, disk_mass=1e-25, box=3e-7, width=4e-9, load=1e-18), "load"),
    ],
    ids=["steep wall", "SI units"],
)
def test_a_tiny_number_that_matters_is_not_taken_for_zero(point, key):
    same = Representatives()
    assert same.physics(point) != same.physics(point.with_values(**{key: 0.0}))


@pytest.mark.parametrize("burn_in", [100, 300])
def test_replicas_with_the_same_random_numbers_are_dropped_aloud(burn_in, merged, caplog):
    data = merged({"mass": [5, 20]}, {"mass": 5, "seed": 0, "replicas": 3, "burn_in": burn_in})
    assert data.final_replicas.values.tolist() == [3, 2]
    (notice,) = (text for text in caplog.messages if "dropped" in text)
    assert "job-1: dropped 2 replica(s)" in notice and "seed of its own" in notice


def test_a_key_with_no_effect_gives_no_such_notice(merged, caplog):
    data = merged(*2 * [{"kind": ["simple", "depot"], "zeta": [1, 2]}])
    assert (data.final_replicas == 4).all()
    assert "dropped" not in caplog.text


def respelt(keys, chance):
    """The same physics in other words, for a job or a whole scan."""
    keys = dict(keys)
    if "formula" in keys:
        keys["formula"] = chance.choice(["-a*v^3", "- a * v**3", "-(v*v*v)*a"])
    elif chance.random() < 0.5:
        keys["scaled_gamma_hat"] = np.divide(keys.pop("gamma_hat"), GAMMA)
    gas = [{}, {"density": 200 / 300**2}, {"box": 300, "density": 200 / 300**2}]
    return keys | chance.choice(gas) | {"load": chance.choice([0, 6.9e-18])}


def cut(keys, chance):
    """Jobs that share out the scan's points. A job's one value may be a list or a number."""
    axes = {key: at for key, at in (keys | keys.get("parameters", {})).items() if np.ndim(at)}
    split = chance.sample(sorted(axes), chance.randrange(2))
    for values in itertools.product(*(axes[key] for key in split)):
        own = {key: chance.choice([at, [at]]) for key, at in zip(split, values, strict=True)}
        yield keys | ({"parameters": own} if "a" in own else own)


@pytest.mark.parametrize("seed", range(4))
def test_any_split_of_a_scan_merges_into_the_whole(seed, tmp_path):
    chance, names = random.Random(seed), (tmp_path / str(at) for at in itertools.count())
    drive = [cubic("a", [0.1, 0.3]), {"kind": "depot", "gamma_hat": [0.0, 0.1]}][seed % 2]
    keys = RUN | drive | {"model": chance.choice(["disks", "ideal"]), "mass": [5, 20]}
    wholes, jobs = [], []
    for number in range(2):
        own = respelt(keys, chance) | {"seed": number}
        wholes.append(run(Scan(**own), next(names)))
        jobs += [run(Scan(**job), next(names)) for job in cut(own, chance)]
    chance.shuffle(jobs)
    early = chance.randrange(1, len(jobs))
    gpusim.export(gpusim.merge(jobs[:early], next(names)), tmp_path / "early.nc")
    with xr.open_dataset(tmp_path / "early.nc") as exported:
        data = gpusim.merge([*jobs[early:], exported], next(names))

    assert (data.position.shape, data.attrs["seeds"]) == ((2, 2, 4, 3), [0, 1])
    for name in ("position", "velocity", "displacement", "replica_id"):
        expected = np.concatenate([whole[name] for whole in wholes], axis=2)
        np.testing.assert_array_equal(np.sort(data[name], axis=2), np.sort(expected, axis=2))
    found, *parts = (gpusim.summarize(each, predictions=False) for each in (data, *wholes))
    mean = np.mean([part.mean_velocity for part in parts], axis=0)
    np.testing.assert_allclose(found.mean_velocity, mean, rtol=1e-12)
    strength, meant = ("a", [0.1, 0.3]) if "formula" in keys else ("gamma_hat", [0, 0.1])
    for name, values in {"mass": [[5], [20]], "density": 200 / 300**2, strength: meant}.items():
        held = found[name].broadcast_like(found.replicas).transpose(*found.replicas.dims)
        np.testing.assert_allclose(held, np.broadcast_to(values, (2, 2)), rtol=1e-12)


def test_the_second_outline_s_axle_is_kept(merged):
    keys = {"model": "ideal", "motion": "turn", "width_2": 3, "centre_2": [-0.5, 0]}
    data = merged(keys, keys)
    assert (data.attrs["scan"]["centre_2"], data.sizes["replica"]) == ([-0.5, 0], 4)
