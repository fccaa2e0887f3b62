"""Why a grid point has no run times, or doubtful ones. Each is a code, a colon and a remedy."""

ONE_PEAK = (
    "one-peak: No peak of P(v) was found on one side of v = 0, so the body does not reverse "
    "between two directions. Use gpusim run for its drift. To count its fluctuations as runs, "
    "give a threshold that v often reaches both ways."
)
ONLY_FLUCTUATIONS = (
    "one-peak: No peak of P(v) was found on one side of v = 0, so these runs are only "
    "fluctuations, and their times depend strongly on the threshold."
)
ONE_SIDED = (
    "one-sided: P(v) has several peaks, but not one each way, since a peak at rest has no "
    "direction. In gpusim run the body may stay at the peak where it starts. Lower the mass until "
    "it often passes between the peaks, and use gpusim run for its drift."
)
MANY_PEAKS = (
    "many-peaks: P(v) has more than two peaks, and the body seldom passes between them. Splitting "
    "needs exactly two. Lower the mass until reversals can be counted."
)
TRAPPED = (
    "trapped: The body stays so long at a peak of P(v) that counted reversals would depend on "
    "where the replicas began. Lower the mass until it often passes between all the peaks."
)
HIGH_THRESHOLD = (
    "high-threshold: The threshold lies far beyond a peak of P(v), where the body hardly ever "
    "goes. Lower it, or leave it out to have it chosen."
)
HALTED = (
    "halted: A copy ran away, jammed or met a force that could not be followed, so there are no "
    "estimates. gpusim run on the same scan names the cause."
)
OUT_OF_REACH = (
    "out-of-reach: Reversals are too rare to follow, even by splitting. Lower the mass, or weaken "
    "the drive."
)
UNFINISHED = "unfinished: The target error is not yet reached. Repeat the command to carry on."


class NoRunTimesError(Exception):
    """Ends the work on one grid point. Its text becomes that point's warning."""
