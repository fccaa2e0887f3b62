"""report.md: each claim of the paper beside our value."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from pathlib import Path

from gpusim import store
from gpusim.paper import _excess as excess
from gpusim.paper._catalogue import FIGURES, scans_for
from gpusim.paper._claims import CLAIMS, Claim
from gpusim.paper._measured import measured
from gpusim.paper._study import NotRun, Study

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


def write_report(study: Study) -> Path:
    """From every finished store of this quality, whichever figures were asked for this time."""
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
                place = ", ".join(f"`{key}` = {keys[key]}" for key in rare.position)
                estimates = (str(measured(found, each)) for each in RARE_COLUMNS)
                yield [name, place, *estimates, f"{found['simulated_time'].item():.2g}"]


def _stores(study: Study) -> list[list[str]]:
    rows = [["Scan", "Reservoir", "Points", "Replicas × duration", "Points with warnings"]]
    for name in scans_for(FIGURES, study.quality):
        with suppress(NotRun):
            warnings = study.summary(name)["warnings"].values
            codes = Counter(text.partition(":")[0] for texts in warnings.flat for text in texts)
            scan = study.scan(name)
            reservoirs = {setup.point.reservoir.title for _, setup in scan.setups()}
            counts = ", ".join(f"`{code}` {count}" for code, count in codes.items())
            size = f"{'up to ' * bool(scan.target_error)}{scan.replicas:,} × {scan.duration:,.0f}"
            rows.append([name, ", ".join(sorted(reservoirs)), str(warnings.size), size, counts])
    return rows


def _table(rows: Sequence[Sequence[str]]) -> str:
    heading, *body = (f"| {' | '.join(row)} |" for row in rows)
    return "\n".join([heading, "|---" * len(rows[0]) + "|", *body])
