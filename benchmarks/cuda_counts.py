"""What the CUDA kernels cost, as counts of instructions and resources. These are not timings.

    python benchmarks/cuda_counts.py

Needs a CUDA extra and a C compiler, on a machine with no GPU or with CUDA_VISIBLE_DEVICES empty.
"""

import sys
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from motors import MOTORS

from gpusim.model import Setup
from tests.support import cuda_costs
from tests.support.cuda_costs import (
    compiled_for_each_architecture,
    cost_of_step,
    packed_to,
    resident_replicas,
    setup_of,
)
from tests.support.cuda_emulator import has_real_gpu

ARCHITECTURE = 90  # of an H100
KICKS_ALONE = "200 disks, kicks and flights alone"


def gas_of(disks: int = 200, **keys: object) -> Setup:
    """With no control variate, and at the paper's density unless the keys have a box."""
    keys = {"disks": disks, "box": 300 * (disks / 200) ** 0.5} | keys
    return replace(setup_of(**keys), variance_reduction=False)


CASES = {  # each with the steps to count
    KICKS_ALONE: (gas_of(), 550),
    "200 disks": (gas_of(), 4096),
    "200 disks, control": (setup_of(), 4096),
    "200 disks, packing 0.01": (gas_of(**packed_to(0.01)), 2048),
    "200 disks, packing 0.05": (gas_of(**packed_to(0.05)), 512),
    "200 disks, packing 0.3": (gas_of(**packed_to(0.3)), 64),
    "500 disks, packing 0.3": (gas_of(**packed_to(0.3, 500)), 32),
    "50 disks": (gas_of(50), 4096),
    "500 disks": (gas_of(500), 1024),
    "750 disks": (gas_of(750), 1024),
    "1,000 disks": (gas_of(1000), 256),
    "20,000 disks": (gas_of(20_000), 8),
    **{f"200 disks, {name}": (gas_of(**keys), 4096) for name, keys in MOTORS.items()},
    "200 points, awake": (replace(gas_of(radius=0.0), sleep=False), 2048),
    "200 points, sleeping": (gas_of(radius=0.0), 16_384),
    "200 points, sleeping, control": (setup_of(radius=0.0), 16_384),
    "ideal reservoir": (setup_of(model="ideal"), 256),
}
# One for each kind of kernel.
COMPILED = (
    "200 disks, control",
    "1,000 disks",
    "20,000 disks",
    "200 points, sleeping",
    "ideal reservoir",
)


def main() -> None:
    if has_real_gpu():
        sys.exit("Counting needs the PTX runner. Set CUDA_VISIBLE_DEVICES to nothing.")
    print(f"For one replica and one step, on sm_{ARCHITECTURE}. Instructions include idle lanes.\n")
    print(f"{'':<40}{'instructions':>13}{'a disk':>8}{'chain':>9}{'barriers':>9}", end="")
    print(f"{'float64':>9}{'sectors':>11}")
    argument_types = {}
    for name, (setup, steps) in CASES.items():
        kernel = cuda_costs.thermostat_only if name == KICKS_ALONE else None
        cost = cost_of_step(setup, steps, kernel, ARCHITECTURE)
        argument_types[name], disks = cost.argument_types, setup.point.disks_held
        for_a_disk = f"{cost.lane_instructions / disks:,.0f}" if disks else ""
        print(
            f"{name:<40}{cost.lane_instructions:>13,.0f}{for_a_disk:>8}{cost.chain:>9,.0f}", end=""
        )
        print(f"{cost.barriers:>9.2f}{cost.float64_instructions:>9.1f}{cost.sectors:>11,.1f}")
    for name in COMPILED:
        setup = CASES[name][0]
        print(f"\n{name:<40}{'registers':>10}{'spills':>8}{'resident replicas':>19}")
        for number, kernel in compiled_for_each_architecture(setup, argument_types[name]).items():
            print(f"{f'sm_{number}':<40}{kernel.registers:>10}{kernel.spill_bytes:>8}", end="")
            print(f"{resident_replicas(setup, kernel):>19}")


if __name__ == "__main__":
    main()
