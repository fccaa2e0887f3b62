"""gpusim doctor"""

from gpusim.errors import GpusimError

VERDICTS = {True: "ok", False: "FAILED", None: "not available"}


def command() -> None:
    """Say which backends work here and why not, and check a GPU against the CPU."""
    from gpusim.backends.diagnosis import diagnose

    failed = []
    for finding in diagnose():
        print(f"{finding.subject}: {VERDICTS[finding.passed]}: {finding.detail}", flush=True)
        if finding.passed is False:
            failed.append(finding.subject)
    if failed:
        raise GpusimError(
            f"Failed: {'; '.join(failed)}. Use another backend, and report this output."
        )
