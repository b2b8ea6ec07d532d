"""A stand-in for a terminal."""

import io
import sys
import threading

from jaxtag.util import progress


class Terminal(io.StringIO):
    def __init__(self):
        super().__init__()
        self._written = threading.Condition()

    def isatty(self):
        return True

    def write(self, text):
        with self._written:
            self._written.notify_all()
            return super().write(text)

    def wait_for(self, text):
        """The limit only keeps a failure from hanging."""
        with self._written:
            assert self._written.wait_for(lambda: text in self.getvalue(), 60), self.getvalue()

    def last_line(self):
        """As it looks, once each carriage return has written over it."""
        line = ""
        for text in self.getvalue().rpartition("\n")[2].split("\r"):
            line = text + line[len(text) :]
        return line.strip()


def attach(monkeypatch):
    """Make standard error a terminal, on which a clock shows at once. Call this in the test itself."""
    monkeypatch.setattr(progress, "QUIET_SECONDS", 0)
    monkeypatch.setattr(progress, "_TICK_SECONDS", 0.01)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    return terminal
