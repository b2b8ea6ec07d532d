"""Lets a forked worker do its work in a fresh interpreter, because JAX hangs in a forked process.

Forking is `ProcessPoolExecutor`'s default on Linux before Python 3.14. `multiprocessing` cannot make the
fresh process: it would run the user's script again, and scripts written for forking do not guard against it.
"""

import functools
import os
import pickle
import signal
import subprocess
import sys
from collections.abc import Callable
from typing import Any


def relayed(function: Callable, *arguments: Any) -> Any:
    """`function(*arguments)`, in a child that lasts as long as this process."""
    child = _child()
    assert child.stdin is not None and child.stdout is not None
    try:
        pickle.dump((function, arguments), child.stdin)
        child.stdin.flush()
        failed, result = pickle.load(child.stdout)
    except BaseException as error:  # After Ctrl-C too, or the next call would get this one's answer.
        _child.cache_clear()
        child.kill()
        status = child.wait()
        if isinstance(error, EOFError | BrokenPipeError):
            raise RuntimeError(
                f"A worker ended with status {status}. It may have run out of memory."
            ) from None
        raise
    if failed:
        raise result
    return result


@functools.cache
def _child() -> subprocess.Popen:
    # The answers keep the pipe to themselves: whatever else is printed goes to standard error.
    code = f"import os; pipe = os.dup(1); os.dup2(2, 1); from {__name__} import _serve; _serve(pipe)"
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pipe = subprocess.PIPE
    return subprocess.Popen([sys.executable, "-P", "-c", code], stdin=pipe, stdout=pipe, env=environment)


def _serve(pipe: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    signal.signal(signal.SIGPIPE, signal.SIG_DFL)
    with open(0, "rb") as calls, open(pipe, "wb") as answers:
        while calls.peek(1):
            function, arguments = pickle.load(calls)
            try:
                answer = (False, function(*arguments))
            except Exception as error:
                answer = (True, error)
            pickle.dump(answer, answers)
            answers.flush()
