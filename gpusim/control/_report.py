"""Tells a user at which grid points the control variate is on, and why not at the others."""

from collections.abc import Iterable, Mapping
from typing import Any

from gpusim.control._choice import why_useless
from gpusim.messages import format_places
from gpusim.model import Setup, capabilities

ON = "on"


def state_of(setup: Setup, is_on: bool) -> str:
    """A grid point's "on", or else "off: " and the reason."""
    if is_on:
        return ON
    if reason := capabilities.CONTROL_VARIATE.why_not(setup.point):
        return f"off: {reason}"
    if not setup.variance_reduction:
        return "off: The scan has variance_reduction = false."
    if setup.variance_reduction == "always":
        return "off: These replicas were run without it."
    reason = why_useless(setup.point) or "It would remove too little variance for its cost."
    return f'off: {reason} variance_reduction = "always" turns it on.'


def where_it_is_on(states: Iterable[tuple[Mapping[str, Any], str]], keys: list[str]) -> list[str]:
    """A sentence for each state, given each grid point's keys and its `state_of`."""
    places: dict[str, list[dict[str, Any]]] = {}
    for values, state in states:
        places.setdefault(state, []).append({key: values[key] for key in keys})
    sentences = []
    for state in sorted(places, key=lambda state: state != ON):
        switch, _, reason = state.partition(": ")
        where = f" at {format_places(places[state])}" if len(places) > 1 else ""
        sentences.append(f"The control variate is {switch}{where}. {reason}".strip())
    return sentences
