"""Each figure, with the scans that it needs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from matplotlib.figure import Figure

from gpusim.errors import InputError
from gpusim.paper import _excess as excess
from gpusim.paper import _motion_figures as motion
from gpusim.paper import _sweep_figures as sweeps
from gpusim.paper._scans import IDEAL, matched_pair
from gpusim.paper._study import Study


class Entry(NamedTuple):
    draw: Callable[[Study], Figure]
    scans: tuple[str, ...]  # each after those that it takes a value from
    needs_run_times: bool = False


CATALOGUE = {
    "1c": Entry(motion.figure_1c, ("active",)),
    "2": Entry(sweeps.figure_2, ("friction", "at-rest", "negative", "positive")),
    "3": Entry(
        motion.figure_3, ("friction", "dry-friction", "constant-force", *matched_pair("quick"))
    ),
    "S1": Entry(motion.figure_s1, ("active",)),
    "S2": Entry(motion.figure_s2, ("active",)),
    "S3": Entry(motion.figure_s3, ("paths",)),
    "S4": Entry(sweeps.figure_s4, ("friction", "at-rest", "simple", "heavy")),
    "S5": Entry(sweeps.figure_s5, ("friction", "active-brownian")),
    "S6": Entry(sweeps.figure_s6, ("friction", "thermostat")),
    "S7": Entry(sweeps.figure_s7, ("friction", "fluctuations")),
    "excess": Entry(excess.figure_excess, excess.SCANS),
    "reversals": Entry(sweeps.figure_reversals, (), needs_run_times=True),
}
FIGURES = tuple(CATALOGUE)
NOT_IN_THE_PAPER = ("excess", "reversals")


def choose_figures(wanted: str | Sequence[str] | None) -> list[str]:
    """Names such as "2", "fig2", "Fig. 1(c)", "s3,s4" or "all". None is the paper's ten."""
    if not wanted:
        return [name for name in FIGURES if name not in NOT_IN_THE_PAPER]
    meanings = {name.lower(): [name] for name in FIGURES} | {"1": ["1c"], "all": list(FIGURES)}
    chosen: list[str] = []
    for text in ",".join(map(str, [wanted] if isinstance(wanted, str | int) else wanted)).split(
        ","
    ):
        word = "".join(filter(str.isalnum, text.lower())).removeprefix("figure").removeprefix("fig")
        if word not in meanings:
            raise InputError(
                f'There is no figure "{text}". Choose from {", ".join(FIGURES)} or all.'
            )
        chosen += meanings[word]
    return list(dict.fromkeys(chosen))


def scans_for(figures: Sequence[str], quality: str) -> list[str]:
    names = dict.fromkeys(name for figure in figures for name in CATALOGUE[figure].scans)
    if quality == "full":
        return [name for name in names if not name.endswith(IDEAL)]
    return [name for name in names if name != "constant-force"]


def file_stem(figure: str) -> str:
    return figure if figure in NOT_IN_THE_PAPER else f"fig{figure}"
