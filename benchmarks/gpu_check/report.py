"""The check's results, which are on disk as soon as each is known."""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from gpusim.backends.trials import Finding
from tests.support import on_emulated_gpu

CHECKOUT = Path(__file__).parents[2]
VERDICTS = {True: "ok", False: "FAILED", None: "skipped"}
REHEARSAL = "A rehearsal on the PTX runner. No GPU was used, and nothing was timed."


@dataclass(frozen=True)
class Report:
    """It keeps nothing in memory, so a child process can add to it while its parent waits."""

    folder: Path
    is_rehearsal: bool

    def python_module(self, name: str) -> list[str]:
        """The command that runs a module where it finds the GPU, or in a rehearsal its stand-in."""
        if self.is_rehearsal:
            return on_emulated_gpu.module_command(name)
        return [sys.executable, "-P", "-m", name]

    def file(self, ending: str) -> Path:
        return self.folder / f"{'rehearsal' if self.is_rehearsal else 'gpu-check'}{ending}"

    def begin(self, machine: dict[str, Any]) -> None:
        self.folder.mkdir(parents=True, exist_ok=True)
        self.file(".log").write_text("")
        notice = {"rehearsal": REHEARSAL} if self.is_rehearsal else {}
        self._save({**notice, "passed": None, "machine": machine, "checks": [], "timings": []})
        if self.is_rehearsal:
            self.say(REHEARSAL)

    def describe(self, **facts: Any) -> None:
        with self._changing() as content:
            content["machine"] |= facts

    def add_check(self, part: str, finding: Finding) -> None:
        with self._changing() as content:
            content["checks"].append({"part": part, **asdict(finding)})
        self.say(f"{part}: {finding.subject}: {VERDICTS[finding.passed]}: {finding.detail}")

    def add_timing(self, part: str, subject: str, **figures: float) -> None:
        """A rehearsal drops the figures, which would be the PTX runner's."""
        kept = {} if self.is_rehearsal else {name: _rounded(figures[name]) for name in figures}
        with self._changing() as content:
            content["timings"].append({"part": part, "subject": subject, **kept})
        listed = ", ".join(f"{name} {value:g}" for name, value in kept.items())
        self.say(f"{part}: {subject}: {listed or 'rehearsed, not timed'}")

    def finish(self) -> bool:
        """Whether no check has failed. Until this is called, "passed" is null."""
        with self._changing() as content:
            verdicts = [check["passed"] for check in content["checks"]]
            content["passed"] = False not in verdicts
        counts = (f"{verdicts.count(verdict)} {word}" for verdict, word in VERDICTS.items())
        self.say(f"Checks: {', '.join(counts)}. See {self.file('.json')}.")
        return content["passed"]

    def say(self, text: str) -> None:
        print(text, flush=True)
        with self.file(".log").open("a") as log:
            print(text, file=log)

    @contextmanager
    def _changing(self) -> Iterator[dict[str, Any]]:
        content = json.loads(self.file(".json").read_text())
        yield content
        self._save(content)

    def _save(self, content: dict[str, Any]) -> None:
        draft = self.file(".partial")
        draft.write_text(json.dumps(content, indent=1) + "\n")
        draft.replace(self.file(".json"))


def _rounded(figure: float) -> float:
    return figure if isinstance(figure, int) else float(f"{figure:.4g}")
