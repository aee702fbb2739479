"""While a command works: a word on what it is doing, and a stop at Ctrl-C that waits for nothing."""

import logging
import os
import signal
import socket
import sys
import threading
import time
from datetime import timedelta

from scanner.errors import working
from scanner.files import remove_unfinished

FIRST_LINE_SECONDS, LONGEST_SILENCE_SECONDS = 4.0, 120.0
INTERRUPTED = 130


class Watch(logging.Handler):
    """A thread does both, since Python's own handlers of signals wait for compiled code to return."""

    def __init__(self) -> None:
        super().__init__()
        self.doing, self.last_words, self.code = "", "Stopped.", INTERRUPTED

    def emit(self, record: logging.LogRecord) -> None:
        self.doing = record.getMessage()

    def start(self) -> None:
        self._reader, self._writer = socket.socketpair()
        self._writer.setblocking(False)
        signal.set_wakeup_fd(self._writer.fileno())
        for number in (signal.SIGINT, signal.SIGTERM):
            signal.signal(number, lambda *_: None)
        working.addHandler(self)
        working.setLevel(logging.INFO)
        threading.Thread(target=self._watch, name="scanner-watch", daemon=True).start()

    def _watch(self) -> None:
        began, silence = time.monotonic(), FIRST_LINE_SECONDS
        while True:
            self._reader.settimeout(silence)
            try:
                if self._reader.recv(1)[0] in (signal.SIGINT, signal.SIGTERM):
                    self._stop()
            except TimeoutError:
                if self.doing:
                    os.write(
                        2, f"{self.doing} ... ({timedelta(seconds=int(time.monotonic() - began))})\n".encode()
                    )
                    silence = min(1.2 * silence, LONGEST_SILENCE_SECONDS)

    def _stop(self) -> None:
        """Every file appears whole or not at all, so nothing is waited for, not even the compiler."""
        remove_unfinished()
        cursor = "\x1b[?25h" if sys.stderr.isatty() else ""
        os.write(2, f"{cursor}\n{self.last_words}\n".encode())
        os._exit(self.code)


WATCH = Watch()
