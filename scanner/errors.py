"""The two ways in which the scanner refuses or fails, and its channels for notices."""

import difflib
import logging
import re
import sys
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager

# With no handler set up, logging prints warnings to standard error, which suits scripts and notebooks.
notice = logging.getLogger("scanner").warning
# Says what is being compiled, at the level INFO.
compiling = logging.getLogger("scanner.compiling")
# Says what long work is doing now, at the level INFO.
working = logging.getLogger("scanner.working")
working_on = working.info


class InputError(ValueError):
    """Bad input. The message names the file, the place and the cause; commands exit with 2."""

    def __str__(self) -> str:
        """It quotes the user's text, which may be endless, or steer a terminal."""
        text = re.sub(r"(\w{120})\w{9,}", r"\1...", super().__str__())
        lines = (
            line if len(line) < 1500 else f"{line[:1000]} ... {line[-400:]}" for line in text.split("\n")
        )
        return re.sub(r"[^\n -~]", lambda sign: sign[0] if sign[0].isprintable() else " ", "\n".join(lines))


class ScanError(RuntimeError):
    """Good input that could not be carried out, as on a full disk; commands exit with 1."""


def is_out_of_memory(error: BaseException) -> bool:
    """JAX raises its own error in a kernel's first call, and a ValueError in later ones."""
    is_said = any(sign in str(error).lower() for sign in ("resource_exhausted", "out of memory"))
    return isinstance(error, MemoryError) or (isinstance(error, RuntimeError | ValueError) and is_said)


class _ToStandardError(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(record.getMessage(), file=sys.stderr, flush=True)  # as it is now: a progress bar replaces it


@contextmanager
def announcing_compilation() -> Iterator[None]:
    """On standard error, unless somebody listens already."""
    if compiling.handlers:
        yield
        return
    handler, level = _ToStandardError(), compiling.level
    compiling.addHandler(handler)
    compiling.setLevel(logging.INFO)
    try:
        yield
    finally:
        compiling.removeHandler(handler)
        compiling.setLevel(level)


@contextmanager
def silence() -> Iterator[None]:
    """No notices from this thread, for work that repeats what has given them."""
    log, thread = logging.getLogger("scanner"), threading.get_ident()

    def is_foreign(record: logging.LogRecord) -> bool:
        return record.thread != thread

    log.addFilter(is_foreign)
    try:
        yield
    finally:
        log.removeFilter(is_foreign)


def suggestion(word: str, known: Iterable[str]) -> str:
    """The end of a message about an unknown `word`: the nearest known one, or else all of them."""
    names = list(known)
    same_letters = [name for name in names if name.lower() == word.lower()]
    nearest = same_letters or difflib.get_close_matches(word, names, n=1)
    return f"did you mean {nearest[0]!r}?" if nearest else f"choose from {', '.join(names)}"
