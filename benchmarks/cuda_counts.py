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

CASES = {  # each with the steps to count
    "200 disks": (setup_of(), 2048),
    "200 disks, no control": (replace(setup_of(), variance_reduction=False), 2048),
    "200 disks, packing 0.3": (setup_of(**cuda_costs.DENSE), 64),
    "20,000 disks, in global memory": (setup_of(**cuda_costs.LARGE), 8),
    "200 points, sleeping": (setup_of(radius=0.0), 2048),
    "200 points, no control": (replace(setup_of(radius=0.0), variance_reduction=False), 2048),
    "ideal reservoir": (setup_of(model="ideal"), 256),
}


def main() -> None:
    if has_real_gpu():
        sys.exit("Counting needs the PTX runner. Set CUDA_VISIBLE_DEVICES to nothing.")
    costs = {name: cost_of_step(setup, steps) for name, (setup, steps) in CASES.items()}
    limit = cost_of_step(setup_of(), steps=16, kernel=cuda_costs.thermostat_only)
    print("For one replica and one step. Instructions include a warp's idle lanes.\n")
    print(f"{'':<32}{'instructions':>14}{'barriers':>10}{'float64':>9}{'chain':>9}{'sectors':>11}")
    for name, cost in {"200 disks' thermostat and drift": limit, **costs}.items():
        print(f"{name:<32}{cost.lane_instructions:>14,.0f}{cost.barriers:>10.2f}", end="")
        print(f"{cost.float64_instructions:>9.1f}{cost.chain:>9,.0f}{cost.sectors:>11,.1f}")
    print(f"\nGlobal memory traffic for 200 disks: {costs['200 disks'].disk_bytes:g} bytes a step")
    for name, (setup, _) in CASES.items():
        if "control" in name or "packing" in name:
            continue  # the same kernel as the row before
        print(f"\n{name:<32}{'registers':>10}{'spills':>8}{'shared bytes':>14}{'occupancy':>11}")
        for number, kernel in compiled_for_each_architecture(
            setup, costs[name].argument_types
        ).items():
            threads = max(cuda_costs.plan_of(setup, number).threads_per_replica, 32)
            print(f"{f'sm_{number}':<32}{kernel.registers:>10}{kernel.spill_bytes:>8}", end="")
            print(f"{kernel.shared_bytes:>14}{kernel.occupancy(threads):>11.0%}")


if __name__ == "__main__":
    main()
