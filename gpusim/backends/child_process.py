"""Calling a function in a process of its own.

A fault in compiled code kills its process, and one on a GPU spoils every later call in it. Two
processes can also compile at once, which two threads cannot.
"""

import pickle
import signal
import subprocess
import sys
import tempfile
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any, TypeVar

from gpusim.errors import GpusimError

# A fresh interpreter, unlike multiprocessing's, does not import the user's script again.
COMMAND: Sequence[str] = (sys.executable, "-P", "-m", __name__)
LONGEST_QUOTE = 300  # characters of the last line that a child wrote to standard error

Result = TypeVar("Result")


class ChildFailedError(GpusimError):
    """Says how a child ended, in words that can follow the name of its task.

    Its note is all that the child wrote to standard error.
    """


def call_in_child(
    function: Callable[..., Result], *arguments: Any, under: Sequence[str] = ()
) -> Result:
    """Call a function in a new process, and pass on its result or its GpusimError.

    Any other end raises ChildFailedError. `under` is a command that starts the child's interpreter,
    such as a memory checker.
    """
    with tempfile.TemporaryDirectory(prefix="gpusim-") as folder:
        answer_file = Path(folder) / "answer"
        child = subprocess.run(
            [*under, *COMMAND, answer_file],
            input=pickle.dumps(sys.path) + pickle.dumps((function, arguments)),
            stderr=subprocess.PIPE,
        )
        if child.returncode != 0:
            raise _failure(child.returncode, child.stderr.decode(errors="replace"))
        answer = pickle.loads(answer_file.read_bytes())
    if isinstance(answer, GpusimError):
        raise answer
    return answer


def _failure(status: int, errors: str) -> ChildFailedError:
    """The error for a child that ended with this exit status and this standard error."""
    ending = f"crashed with {signal.Signals(-status).name}" if status < 0 else "failed"
    last_words = errors.strip().rpartition("\n")[2][:LONGEST_QUOTE]
    failure = ChildFailedError(f"{ending} ({last_words or 'no message'})")
    failure.add_note(errors)
    return failure


def _answer_the_parent(answer_file: Path) -> None:
    """The child's side: read the call from standard input, and write its outcome to the file."""
    sys.path[:] = pickle.load(sys.stdin.buffer)
    function, arguments = pickle.load(sys.stdin.buffer)
    try:
        answer = function(*arguments)
    except GpusimError as error:
        answer = error
    answer_file.write_bytes(pickle.dumps(answer))


if __name__ == "__main__":
    _answer_the_parent(Path(sys.argv[1]))
