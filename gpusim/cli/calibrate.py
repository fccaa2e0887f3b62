"""`gpusim calibrate`"""

import textwrap

from gpusim.cli import _options
from gpusim.errors import GpusimError

COLUMNS = ("friction", "ideal_friction", "asymmetry", "ideal_asymmetry", "lag")


def command(
    scan_file: _options.ScanFile = None,
    assignments: _options.Assignments = None,
    as_json: _options.Json = False,
    as_csv: _options.Csv = False,
    backend: _options.Backend = "auto",
    threads: _options.Threads = None,
    devices: _options.Devices = None,
    scheduler: _options.Scheduler = None,
    progress: _options.Progress = True,
) -> None:
    """Measure a gas's own friction and asymmetry, for --friction and --asymmetry."""
    from gpusim.calibration import calibrate
    from gpusim.cli.output import check_format, print_rows, rows_of
    from gpusim.scan import load_scan

    check_format(as_json=as_json, as_csv=as_csv)
    where = {"backend": backend, "threads": threads, "devices": devices, "scheduler": scheduler}
    try:
        found = calibrate(load_scan(scan_file, assignments), **where, progress=progress)
    except KeyboardInterrupt:
        raise GpusimError("Interrupted. A larger target_error takes less time.") from None
    keys = [str(key) for key in found["friction"].dims]
    rows = rows_of(found)
    print_rows(rows, as_json=as_json, as_csv=as_csv, columns=[*keys, *COLUMNS])
    if not (as_json or as_csv):
        for row in rows:
            place = "".join(f"At {key} = {row[key]}: " for key in keys)
            for warning in row["warnings"]:
                print(textwrap.fill(place + warning, 100, subsequent_indent="    "))
