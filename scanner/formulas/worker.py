"""The process of the algebra. sympy cannot be interrupted, but a process can be ended."""

import os
import pickle
import subprocess
import sys
import threading
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from scanner.formulas.contract import Formula, Key, Problem

PATIENCE = 20.0  # seconds
KINKS, DONE = ("kinks",), ("done",)


def formulas_of(problem: Problem) -> Iterator[tuple[Key, Formula | None]]:
    """Those that are found in time. `DONE` comes last, if the algebra has come to its own end."""
    command = [sys.executable, "-P", "-c", f"from {__name__} import main; main()"]
    path = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
    # The order of sympy's sets, and so the time that it takes, depends on the seed.
    environment = os.environ | {"PYTHONPATH": path, "PYTHONHASHSEED": "0"}
    with subprocess.Popen(
        command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, env=environment, start_new_session=True
    ) as process:
        assert process.stdin and process.stdout
        (timer := threading.Timer(PATIENCE, process.kill)).start()
        try:
            with suppress(EOFError, pickle.UnpicklingError, BrokenPipeError):
                pickle.dump(problem, process.stdin)
                process.stdin.flush()
                while True:
                    yield pickle.load(process.stdout)
        finally:
            timer.cancel()
            process.kill()


def main() -> None:
    problem = pickle.load(sys.stdin.buffer)
    # The pipe closes when the scanner ends, however it does.
    threading.Thread(target=lambda: (os.read(0, 1), os._exit(1)), daemon=True).start()
    from scanner.formulas.algebra import Algebra
    from scanner.formulas.printing import printed

    def send(key: Key, formula: Formula | None = None) -> None:
        sys.stdout.buffer.write(pickle.dumps((key, formula)))
        sys.stdout.buffer.flush()

    degree = problem.groups.degree.name if problem.groups.degree else ""
    with suppress(Exception):  # sympy gives up in many ways, and what it has found so far stands
        algebra = Algebra(problem)
        if algebra.symbols.has_kinks:
            send(KINKS)
        for key, formula in algebra.results():
            send(key, printed(algebra.symbols.upright(formula), algebra.symbols.names, degree))
    send(DONE)
    os._exit(0)
