"""A run gets somewhere, even if starting has used up its time limit."""

from gpusim.execution import Stop

FIRST_RESULT_SECONDS = 10.0
VERIFYING_SECONDS = 3.0
LEAST_WORK_SECONDS = 2.0


class RunStop(Stop):
    """Holds the time limit back at each stage of a run's start."""

    _has_result = False

    def note_verifying(self) -> None:
        """A small store is ready in less time than this, and its run should get under way."""
        self.hold_time_limit(VERIFYING_SECONDS)

    def note_start(self) -> None:
        self.hold_time_limit(FIRST_RESULT_SECONDS)

    def note_result(self) -> None:
        if not self._has_result:
            self._has_result = True
            self.hold_time_limit(min(self._limit / 2, LEAST_WORK_SECONDS))
