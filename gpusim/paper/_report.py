"""The catalogue of figures, and report.md, which sets each claim of the paper beside our value."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from matplotlib.figure import Figure

from gpusim import store
from gpusim.errors import InputError
from gpusim.paper import _excess as excess
from gpusim.paper import _motion_figures as motion
from gpusim.paper import _sweep_figures as sweeps
from gpusim.paper._claims import CLAIMS, Claim
from gpusim.paper._measured import measured
from gpusim.paper._scans import IDEAL, matched_pair
from gpusim.paper._study import NotRun, Study


class Recipe(NamedTuple):
    """How one figure is drawn, and what must have been run for it."""

    draw: Callable[[Study], Figure]
    scans: tuple[str, ...]  # each after those that it takes a value from
    needs_run_times: bool = False


CATALOGUE = {
    "1c": Recipe(motion.figure_1c, ("active",)),
    "2": Recipe(sweeps.figure_2, ("friction", "at-rest", "negative", "positive")),
    "3": Recipe(
        motion.figure_3, ("friction", "dry-friction", "constant-force", *matched_pair("quick"))
    ),
    "S1": Recipe(motion.figure_s1, ("active",)),
    "S2": Recipe(motion.figure_s2, ("active",)),
    "S3": Recipe(motion.figure_s3, ("paths",)),
    "S4": Recipe(sweeps.figure_s4, ("friction", "at-rest", "simple", "heavy")),
    "S5": Recipe(sweeps.figure_s5, ("friction", "active-brownian")),
    "S6": Recipe(sweeps.figure_s6, ("friction", "thermostat")),
    "S7": Recipe(sweeps.figure_s7, ("friction", "fluctuations")),
    "excess": Recipe(excess.figure_excess, excess.SCANS),
    "reversals": Recipe(sweeps.figure_reversals, (), needs_run_times=True),
}
FIGURES = tuple(CATALOGUE)
NOT_IN_THE_PAPER = ("excess", "reversals")
LEGEND = (
    "`1.23(4)` is 1.23 with a standard error of 0.04. S is ⟨ν⟩/(āε). First order has the paper's ā "
    "and the friction kT/D, unless it is the gas's. RH is Rayleigh-Helmholtz, and SG is "
    "Schienbein-Gruler."
)
RARE_COLUMNS = {
    "forward_run_time": "Forward run time",
    "backward_run_time": "Backward run time",
    "mean_velocity": "⟨v⟩",
}
RARE_HEADINGS = ("Scan", "Point", *RARE_COLUMNS.values(), "Time simulated")


def choose_figures(wanted: str | Sequence[str] | None) -> list[str]:
    """Names such as "2", "fig2", "Fig. 1(c)", "s3,s4" or "all". None is the paper's ten."""
    if not wanted:
        return [name for name in FIGURES if name not in NOT_IN_THE_PAPER]
    meanings = {name.lower(): [name] for name in FIGURES} | {"1": ["1c"], "all": list(FIGURES)}
    chosen: list[str] = []
    given = [wanted] if isinstance(wanted, str | int) else wanted
    for text in ",".join(map(str, given)).split(","):
        word = "".join(filter(str.isalnum, text.lower())).removeprefix("figure").removeprefix("fig")
        if word not in meanings:
            raise InputError(
                f'There is no figure "{text}". Choose from {", ".join(FIGURES)} or all.'
            )
        chosen += meanings[word]
    return list(dict.fromkeys(chosen))


def scans_for(figures: Sequence[str], quality: str) -> list[str]:
    """The scans that these figures need, in order. Fig. 3's are those of `matched_pair`."""
    names = dict.fromkeys(name for figure in figures for name in CATALOGUE[figure].scans)
    if quality == "full":
        return [name for name in names if not name.endswith(IDEAL)]
    return [name for name in names if name != "constant-force"]


def file_stem(figure: str) -> str:
    return figure if figure in NOT_IN_THE_PAPER else f"fig{figure}"


def write_report(study: Study) -> Path:
    """Write report.md from every finished store, whichever figures were asked for this time."""
    claims = [[claim.figure, claim.statement, claim.paper, _ours(study, claim)] for claim in CLAIMS]
    gas = (
        "hard disks"
        if study.quality == "full"
        else "the gas of point particles, unless they say otherwise"
    )
    heading = f"# The paper's claims, at {study.quality} quality"
    parts = [heading, f"Values are for {gas}. {LEGEND}"]
    if study.quality == "tiny":
        parts.append("**These values are noise.** Tiny quality only checks that everything runs.")
    parts.append(_table([["Figure", "Claim", "Paper", "gpusim"], *claims]))
    with suppress(NotRun):
        parts += ["## The excess drift", *map(_table, excess.tables(study))]
    if rare := list(_rare_points(study)):
        parts += ["## Drifts from the run times", _table([RARE_HEADINGS, *rare])]
    parts += ["## Stores", _table(_stores(study))]
    path = study.out / "report.md"
    with store.drafted(path) as draft:
        draft.write_text("\n\n".join(parts) + "\n", encoding="utf-8")
    return path


def _ours(study: Study, claim: Claim) -> str:
    try:
        return claim.ours(study)
    except NotRun:
        return f"needs `--figure {claim.figure}`"


def _rare_points(study: Study) -> Iterator[list[str]]:
    for name in scans_for(FIGURES, study.quality):
        with suppress(NotRun):
            for rare in study.rare_points(name):
                found = study.reversals_at(rare)
                keys = rare.scan.to_dict()
                label = ", ".join(f"`{key}` = {keys[key]}" for key in rare.indices)
                estimates = (str(measured(found, each)) for each in RARE_COLUMNS)
                yield [name, label, *estimates, f"{found['simulated_time'].item():.2g}"]


def _stores(study: Study) -> list[list[str]]:
    rows = [["Scan", "Reservoir", "Points", "Replicas × duration", "Points with warnings"]]
    for name in scans_for(FIGURES, study.quality):
        with suppress(NotRun):
            warnings = study.summary(name)["warnings"].values
            codes = Counter(text.partition(":")[0] for texts in warnings.flat for text in texts)
            scan = study.scan(name)
            reservoirs = {setup.point.reservoir.title for _, setup in scan.setups()}
            counts = ", ".join(f"`{code}` {count}" for code, count in codes.items())
            size = f"{scan.replicas:,} × {scan.duration:,.0f}"
            if scan.target_error:
                size = f"up to {size}"
            rows.append([name, ", ".join(sorted(reservoirs)), str(warnings.size), size, counts])
    return rows


def _table(rows: Sequence[Sequence[str]]) -> str:
    heading, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([heading, "|---" * len(rows[0]) + "|", *body])
