"""The changes in docs/extending.md work, and older stores survive them."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import gpusim

ROOT = Path(__file__).parents[2]
SECTIONS = re.split(r"^## ", (ROOT / "docs/extending.md").read_text(), flags=re.MULTILINE)
CHANGE = re.compile(r"```diff\n--- (\S+)\n(.*?)```", re.DOTALL)
WITH_CONSTANT = {"formula": "-softness*v", "parameters": {"softness": 0.1}, "duration": 500}
# The guide also says what follows from the entry of a key of the reservoir.
GAS_KEY = """\
     centre_2: Place | None = None
+    shaking: float = _key(
+        0.0, "reservoir", Values.REAL, RATE, "Shaking",
+        breaks_equilibrium=True, beyond_theory=True)
+    shaking_2: float | None = None
"""


def apply(change, package):
    name, lines = change[0], change[1].splitlines(keepends=True)
    path = package / name.removeprefix("gpusim/")
    old, new = ("".join(line[1:] for line in lines if line[0] != other) for other in "+-")
    assert path.read_text().count(old) == 1, name
    path.write_text(path.read_text().replace(old, new))


def test_the_files_that_the_guide_names_exist():
    paths = re.findall(r"`((?:gpusim|kernels|tests|docs)/[\w/.]*)`", "".join(SECTIONS))
    assert len(paths) > 10
    assert [path for path in paths if not (ROOT / path).exists()] == []


@pytest.mark.more
def test_a_key_and_a_measurement_do_what_the_guide_says_and_spoil_no_store(tmp_path):
    package = tmp_path / "gpusim"
    shutil.copytree(ROOT / "gpusim", package, ignore=shutil.ignore_patterns("kernels"))
    shutil.copytree(ROOT / "kernels", package / "kernels")
    changes = [found for section in SECTIONS if (found := CHANGE.findall(section))]
    assert [len({name for name, _ in each}) for each in changes] == [3, 3]
    for change in sum(changes, []):  # noqa: RUF017
        apply(change, package)
    apply(("gpusim/model/keys.py", GAS_KEY), package)

    scan = gpusim.Scan(model="ideal", replicas=2, **WITH_CONSTANT)
    gpusim.run(scan, tmp_path / "constant.zarr", backend="numpy", progress=False)
    shutil.copytree(ROOT / "tests/fixtures", tmp_path / "fixtures")
    shutil.copy(ROOT / "docs/scan-file.md", tmp_path)
    shutil.copy(Path(__file__).with_name("test_key_table.py"), tmp_path)
    script = shutil.copy(Path(__file__).with_name("after_extending.py"), tmp_path)
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    subprocess.run([sys.executable, script], cwd=tmp_path, env=environment, check=True)
