"""What the CUDA kernels cost, as counts of instructions and resources. These are not timings.

    python benchmarks/cuda_counts.py

Needs a CUDA extra and a C compiler, on a machine with no GPU or with CUDA_VISIBLE_DEVICES empty.
"""

import sys
from dataclasses import replace
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from tests.support import cuda_costs
from tests.support.cuda_costs import compiled_for_each_architecture, cost_of_step, setup_of
from tests.support.cuda_emulator import has_real_gpu

CASES = {
    "200 disks": setup_of(),
    "200 disks, no control": replace(setup_of(), variance_reduction=False),
    "20,000 disks, in global memory": setup_of(disks=20_000, box=3000.0),
    "200 points, sleeping": setup_of(radius=0.0),
}


def main() -> None:
    if has_real_gpu():
        sys.exit("Counting needs the PTX runner. Set CUDA_VISIBLE_DEVICES to nothing.")
    costs = {
        name: cost_of_step(setup, steps=2048 if setup.point.disks == 200 else 8)
        for name, setup in CASES.items()
    }
    limit = cost_of_step(setup_of(), steps=16, kernel=cuda_costs.thermostat_only)
    print("PTX instructions as warps pay for them, idle lanes included\n")
    print(f"{'':<32}{'per disk-step':>14}{'x thermostat':>14}", end="")
    print(f"{'barriers/step':>15}{'float64/step':>14}")
    for name, cost in {"thermostat and drift alone": limit, **costs}.items():
        each = cost.lane_instructions / CASES.get(name, setup_of()).point.disks
        print(f"{name:<32}{each:>14.0f}{each * 200 / limit.lane_instructions:>14.2f}", end="")
        print(f"{cost.barriers:>15.2f}{cost.float64_instructions:>14.1f}")
    print(f"\nGlobal memory traffic for 200 disks: {costs['200 disks'].disk_bytes:g} bytes a step")
    for name, setup in CASES.items():
        print(f"\n{name:<32}{'registers':>10}{'spills':>8}{'shared bytes':>14}{'occupancy':>11}")
        threads = max(cuda_costs.plan_of(setup).threads_per_replica, 32)
        for number, kernel in compiled_for_each_architecture(
            setup, costs[name].argument_types
        ).items():
            print(f"{f'sm_{number}':<32}{kernel.registers:>10}{kernel.spill_bytes:>8}", end="")
            print(f"{kernel.shared_bytes:>14}{kernel.occupancy(threads):>11.0%}")


if __name__ == "__main__":
    main()
