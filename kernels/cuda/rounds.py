"""The CUDA kernels that begin and end a round of splitting. They serve every scheme.

`copy_replicas` and `copy_rows` clone the parents, the scheme's own kernel advances the copies, and
`find_runs` sums up their samples. `kernels.rounds` has the records.
"""

from gpusim.kernels.cuda.record_access import copy_record
from gpusim.kernels.cuda.toolkit import cuda, gpu_kernel
from gpusim.kernels.records import Array
from gpusim.kernels.rounds import cut_into_runs, first_sample_of


@gpu_kernel
def copy_replicas(rounds: Array, copies: Array, parents: Array, replicas: Array) -> None:
    """Give each copy its parent's record, with a new number and task. A thread takes one copy."""
    row = cuda.grid(1)
    if row >= len(copies):
        return
    copy_record(replicas, row, parents, copies[row].parent)
    replica, task = replicas[row], rounds[copies[row].point]
    replica.number = task.first_number + row - task.first_row
    replica.stop = task.stop
    replica.next_sample_row = first_sample_of(task, row)


@gpu_kernel
def copy_rows(copies: Array, parents: Array, words: Array) -> None:
    """Give each copy its parent's row of an array over (replica, word). A block takes one copy."""
    row = cuda.blockIdx.x
    parent, word = copies[row].parent, cuda.threadIdx.x
    while word < words.shape[1]:
        words[row, word] = parents[parent, word]
        word += cuda.blockDim.x


@gpu_kernel
def find_runs(rounds: Array, copies: Array, samples: Array, found: Array) -> None:
    """Cut each copy's samples into forward and backward runs. A thread takes one copy."""
    row = cuda.grid(1)
    if row < len(copies):
        cut_into_runs(rounds, copies, samples, found, row)
