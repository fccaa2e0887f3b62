"""`--set key=value`, and what an override does to the keys beneath it."""

import math

import pytest

from gpusim import InputError, Scan
from gpusim.scan import load_scan

ROD = [[0, -2], [0, 2]]


@pytest.mark.parametrize(
    ("assignment", "keys"),
    [
        ("mass=5", {"mass": 5}),
        (" Mass = 5 ", {"mass": 5}),
        ("body.mass=5", {"mass": 5}),
        ("mass=5,10", {"mass": [5, 10]}),
        ("mass=5,", {"mass": [5]}),
        ("mass=[5, 10]", {"mass": [5, 10]}),
        ("mass={start=1,stop=100,num=3,log=true}", {"mass": [1, 10, 100]}),
        ("gamma_hat=−0.1,0,0.05", {"gamma_hat": [-0.1, 0, 0.05]}),
        ("kind=rh,Schienbein Gruler", {"kind": ["rayleigh-helmholtz", "schienbein-gruler"]}),
        ('kind="depot"', {"kind": "depot"}),
        ("theta=30°,pi/2", {"theta": [math.pi / 6, math.pi / 2]}),
        ("vertices=[[0,-2],[0,2]]", {"vertices": ROD}),
        ("vertices=[0,-2],[0,2]", {"vertices": ROD}),
        ("sleep=False", {"sleep": False}),
        ("seed=9007199254740993", {"seed": 2**53 + 1}),
    ],
)
def test_an_assignment_means_what_the_keyword_means(assignment, keys):
    assert load_scan(None, [assignment]) == Scan(**keys)


@pytest.mark.parametrize(
    ("assignment", "message"),
    [
        ("--json", "needs key=value"),
        ("mass=", "needs key=value"),
        ("=5", "needs key=value"),
        ("mass=--json", "mass must be a positive number"),
        ("mass=5,,10", "cannot read.*mass"),
        ("mass=5 10", "commas"),
        ("mass=2*3", "plain number"),
        ("mass=5\nseed=1", "its own --set"),
        ("M=5", '"mass"'),
        ("run.mass=5", r"belongs under \[body\]"),
        ("gamma_hat=-0,14", "decimal comma"),
        ("gamma_hat=0,05", "decimal comma"),
        ("replicas=10,20", "cannot be a list"),
    ],
)
def test_a_faulty_assignment_is_refused(assignment, message):
    with pytest.raises(InputError, match=f"^--set.*{message}"):
        load_scan(None, [assignment])


def test_assignments_override_the_file_and_each_other(tmp_path):
    path = tmp_path / "scan.toml"
    path.write_text("[body]\nmass = [1, 2]\nwidth = 3\n[run]\ndt = 0.1")
    assert load_scan(path, ["mass=7", "mass=8", "dt=none"]) == Scan(mass=8, width=3)


@pytest.mark.parametrize(
    ("base", "changes", "meant"),
    [
        ({"disks": 50, "box": 100}, {"box": 200}, {"disks": 50, "box": 200}),
        ({"disks": 50, "box": 100}, {"density": 0.01, "box": 90}, {"density": 0.01, "box": 90}),
        ({"disks": 50, "box": 100}, {"density": 0.01, "box": None}, {"density": 0.01, "disks": 50}),
        ({"density": 0.01}, {"box": 90}, {"density": 0.01, "box": 90}),
        ({"width": 3, "theta": 1}, {"vertices": ROD}, {"vertices": ROD}),
        ({"vertices": ROD}, {"width": 3, "theta": 1}, {"width": 3, "theta": 1}),
        (
            {"kind": "rh", "omega": 1, "gamma_hat": 2},
            {"kind": "sg"},
            {"kind": "sg", "gamma_hat": 2},
        ),
        ({"duration": 100}, {"duration": 2000}, {"duration": 2000, "sample_interval": 500}),
    ],
)
def test_an_override_drops_what_it_supersedes(base, changes, meant):
    assert Scan(**base).replace(**changes) == Scan(**meant)


@pytest.mark.parametrize(
    ("base", "changes"),
    [({"disks": 50, "box": 100}, {"density": 0.01}), ({"vertices": ROD}, {"theta": 1})],
)
def test_an_ambiguous_override_is_refused_with_the_way_out(base, changes):
    with pytest.raises(InputError, match="=none"):
        Scan(**base).replace(**changes)
