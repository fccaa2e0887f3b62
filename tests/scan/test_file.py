"""Scan files as people save them."""

import codecs
import math
import re

import pytest

from gpusim import InputError, Scan

CLEAN = """\
# Half angle 45°, as in the paper
[reservoir]
kT = 4.5
radius = 0.5

[body]
mass = [5, 10]
theta = "45 deg"  # not 0,785

[drive]
kind = "rayleigh-helmholtz"
gamma_hat = {start = -0.1, stop = 0.2, num = 4}

[run]
replicas = 10000
sleep = false
"""
MEANT = Scan(
    kT=4.5,
    mass=[5, 10],
    theta=math.pi / 4,
    kind="rayleigh-helmholtz",
    gamma_hat=[-0.1, 0, 0.1, 0.2],
    replicas=10000,
    sleep=False,
)
WINDOWS = CLEAN.replace("45 deg", "45°").replace("-", "–").replace("\n", "\r\n")


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def read(content, **overrides):
        path = tmp_path / "scan.toml"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return Scan.from_file("scan.toml", **overrides)

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_encoding_does_not_change_the_meaning(read, encoding):
    assert read(WINDOWS.encode(encoding)) == MEANT


def test_big_endian_mark_is_understood(read):
    assert read(codecs.BOM_UTF16_BE + WINDOWS.encode("utf-16-be")) == MEANT


@pytest.mark.parametrize("change", [str, str.upper, str.lower, str.title, str.strip])
def test_letter_case_does_not_change_the_meaning(read, change):
    assert read(change(CLEAN)) == MEANT


@pytest.mark.parametrize(
    ("clean", "typed"),
    [
        ("\n", "\r"),
        ("\n", "  \n\t"),
        (" ", "\u00a0"),
        (" = ", "="),
        ("[body]", "\u200b[ body ]"),
        ("-0.1", "−0.1"),
        ("-0.1", "−1e−1"),
        ("0.5", ".5"),
        ("0.5", '"0.5"'),
        ("10000", "1e4"),
        ("10000", "10_000"),
        ("rayleigh-helmholtz", "Rayleigh–Helmholtz"),
        ("rayleigh-helmholtz", "Rayleigh Helmholtz"),
        ("rayleigh-helmholtz", "rayleigh_helmholtz"),
        ('"rayleigh-helmholtz"', "RH"),
        ('"45 deg"', "“45°”"),
        ('"45 deg"', "45°"),
        ('"45 deg"', "'π/4'"),
        ('"45 deg"', "pi / 4"),
        ('"45 deg"', r'"45\u00b0"  # "\theta"'),
        ("[5, 10]", "[5,10]"),
        ("[5, 10]", "［５， １０］"),
        ("[5, 10]", "[\n  5,  # light\n  10,\n]"),
    ],
)
def test_spelling_does_not_change_the_meaning(read, clean, typed):
    assert clean in CLEAN
    assert read(CLEAN.replace(clean, typed)) == MEANT


def test_a_block_copied_from_markdown_may_keep_its_fences(read):
    assert read(f"```toml\n{CLEAN}```\n") == MEANT


def test_the_papers_symbol_gets_the_key_that_it_stands_for(read):
    with pytest.raises(InputError) as refusal:
        read("[body]\nM = 20")
    assert str(refusal.value) == 'scan.toml: [body] has no key "M". The body\'s mass is "mass".'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("[body]\nm = 1", r'"disk_mass", under \[reservoir\]'),
        ("[body]\nL = 1", '"width"'),
        ("[reservoir]\nl = 1", '"box"'),
        ("[reservoir]\nN = 1", '"disks"'),
        ("[reservoir]\nR = 1", '"radius"'),
        ("[reservoir]\nT = 1", '"kT"'),
        ("[body]\nθ = 1", '"theta"'),
        ("[drive]\nγ̂ = 1", '"gamma_hat"'),
        ("[drive]\ngamma hat = 1", '"gamma_hat"'),
        ("[run]\nreplica = 1", '"replicas"'),
        ("[body]\ncolour = 1", "mass, width, theta, vertices"),
        ("[run]\nmass = 1", r"belongs under \[body\]"),
        ("mass = 1", r"belongs under \[body\]"),
        ("[resevoir]\nbox = 1", r"Did you mean \[reservoir\]"),
        ("[[body]]\nmass = 1", r"line \[body\]"),
        ("[body]\nmass = 1\nmass = 2", "line 3.*repeats"),
        ("[body]\nmass = 1\nMass = 2", "mass is given twice"),
        ("[body]\nmass = 1\n[BODY]\nmass = 2", "mass is given twice"),
        ("[body]\ntheta = 45", r'\[body\] theta.*"45 deg"'),
        ("[body]\n\nmass = 20,5", r"line 3.*decimal comma.*20\.5"),
        ('[body]\nmass = "20,5"', "mass.*with a point"),
        ("[body]\nmass = [1,5, 2,5]", "line 2.*decimal comma"),
        ("[drive]\ngamma_hat = [-0,14]", r"line 2.*-0\.14"),
        ("[body]\nmass = {start = 1,5, stop = 3, num = 2}", "line 2.*decimal comma"),
        ("[run]\nreplicas = 10,000", "line 2.*thousands.*10000"),
        ("[run]\nreplicas = 10⁴", "replicas must be a whole number"),
        ("[body]\nmass = 1.5, 2.5", "line 2.*brackets"),
        ("[body]\nmass = NaN", "mass.*finite"),
        ("[body]\nmass = nan", "mass.*finite"),
        ("[body]\nmass = []", "mass is an empty list"),
        ("[body]\nmass = 2026-01-01", "mass must be a positive number"),
        ('[drive]\nformula = "-\\gamma*v"', r'line 2: "\\gamma" has a backslash'),
        ('[drive]\nformula = """-v\n-\\frac{v}{2}"""', r'line 3: "\\frac" has a backslash'),
        ('[drive]\nformula = "\\tau*v"', "backslash"),
        ('[drive]\nformula = "-\\upsilon"', "backslash"),
        ('[body]\ntheta = "\\pi/4"', "backslash"),
        ("[body]\nmass: 2", "line 2.*key = value"),
        ("[body]\nmass = [1, 2", "line 2"),
        ("[body]\nvertices = [[0,0], [1,1], [1,0], [0,1]]", "crosses"),
        ("[body]\nwidth = 400", "too large for box = 300.*width"),
        ("[reservoir]\ndisks = 100000", "do not fit.*Lower disks"),
        pytest.param("[body]\nmass = " + "[" * 5000, "line 2.*brackets", id="nesting"),
        pytest.param("[body]\nmass = " + "9" * 5000, "mass must be", id="digits"),
        pytest.param("#" * (2**20 + 1), "1 MiB", id="size"),
        (b"PK\x03\x04\x00\x00\x00\x00\x08\x00", "not a text file"),
    ],
)
def test_a_faulty_file_gets_one_line_with_the_place_and_the_remedy(read, content, message):
    with pytest.raises(InputError, match=message) as refusal:
        read(content)
    assert re.fullmatch(r"scan\.toml.{1,300}", str(refusal.value))


@pytest.mark.parametrize("name", ["missing.toml", "."])
def test_a_path_that_is_no_file_is_bad_input(tmp_path, name):
    with pytest.raises(InputError, match="path of a TOML scan file"):
        Scan.from_file(tmp_path / name)


def test_an_empty_file_gives_the_defaults_with_a_warning(read, caplog):
    assert read("") == Scan()
    assert "scan.toml sets no keys" in caplog.text


def test_overrides_apply_before_the_grid_is_checked(read):
    assert read("[body]\nwidth = 400", box=1000) == Scan(width=400, box=1000)
