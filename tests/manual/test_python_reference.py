"""docs/python.md lists every public name, with its real signature and its docstring's first line.

A failure prints the lines that the page should have.
"""

import inspect
import re
from importlib import import_module
from pathlib import Path

import pytest

import gpusim

PAGE = Path(__file__).parents[2] / "docs/python.md"

# These two packages export mostly for the other packages, so their public names are listed.
ONLY = {"gpusim.store": ["scan_of", "completeness"], "gpusim.runner": ["dry_run", "Estimate"]}
MODULES = ["gpusim", "gpusim.analysis", "gpusim.theory", "gpusim.plot", "gpusim.paper", *ONLY]
MEMBERS = {
    "Scan": ["from_file", "replace", "to_dict", "axes"],
    "ExactSolution": ["pdf", "cdf", "moment", "diffusion", "atoms", "atom"],
    "FirstOrder": ["pdf", "moment", "p0", "p1", "g"],
}
# The other classes are results or errors, or have a parameter for each key of the scan file.
CLASSES_WITH_SIGNATURES = {"Scan", "FirstOrder"}


def public_names(module):
    if module.__name__ in ONLY:
        return ONLY[module.__name__]
    # A module has a section of its own, and a name that gpusim itself exports is listed only there.
    names = [name for name in module.__all__ if not inspect.ismodule(getattr(module, name))]
    if module is not gpusim:
        exported = [getattr(gpusim, name) for name in gpusim.__all__]
        names = [name for name in names if getattr(module, name) not in exported]
    if module is gpusim.analysis:  # its classes and find_repeats are for the other packages
        names = [name for name in names if inspect.isfunction(getattr(module, name))]
        names = [name for name in names if name != "find_repeats"]
    return names


def signature_of(function):
    """Without `self` and the annotations."""
    parameters = inspect.signature(function).parameters.values()
    plain = [each.replace(annotation=each.empty) for each in parameters if each.name != "self"]
    return str(inspect.Signature(plain)).replace("'", '"')


def entry(name, value):
    if isinstance(value, tuple):
        return f"`{name}`: {', '.join(f'`{each}`' for each in value)}"
    if inspect.isroutine(value) or name in CLASSES_WITH_SIGNATURES:
        name += signature_of(value)
    return f"`{name}`: {inspect.getdoc(value).splitlines()[0]}"


def expected_lines(module):
    for name in public_names(module):
        value = getattr(module, name)
        yield f"- {entry(name, value)}"
        for member in MEMBERS.get(name, []):
            yield f"  - {entry(member, getattr(value, member))}"


def sections():
    """The page's list items, under each heading."""
    parts = re.split(r"^## `(.*)`$", PAGE.read_text(), flags=re.MULTILINE)[1:]
    return {
        heading: re.findall(r"^ *- .*", text, re.MULTILINE)
        for heading, text in zip(parts[::2], parts[1::2], strict=True)
    }


def test_the_reference_has_a_section_for_each_public_module():
    exported = [name for name in gpusim.__all__ if inspect.ismodule(getattr(gpusim, name))]
    assert set(sections()) == {*MODULES, *(f"gpusim.{name}" for name in exported)}


@pytest.mark.parametrize("module", MODULES)
def test_the_reference_agrees_with_the_code(module):
    listed, expected = sections()[module], list(expected_lines(import_module(module)))
    missing = [line for line in expected if line not in listed]
    stale = [line for line in listed if line not in expected]
    assert sorted(listed) == sorted(expected), "\n".join(["Add:", *missing, "Remove:", *stale])
