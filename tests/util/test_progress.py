import sys
import threading

import pytest
from terminals import Terminal, attach

from jaxtag.util.progress import count_step, progress, working


def test_a_pipe_gets_no_bar(capsys):
    with progress("Bootstrap", 10) as advance:
        advance(10)
    assert capsys.readouterr() == ("", "")


def test_a_terminal_gets_a_bar_and_results_keep_to_their_own_stream(capsys, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    for name in ("TTY_COMPATIBLE", "TTY_INTERACTIVE", "FORCE_COLOR"):
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setattr(sys, "stderr", terminal := Terminal())
    with progress("[red]", 2000) as advance:
        advance(1500)
        print("a result")
    assert "[red]" in terminal.getvalue()
    assert "1,500 of 2,000" in terminal.getvalue()
    assert capsys.readouterr().out == "a result\n"


def test_a_clock_runs_while_the_work_is_blocked_and_is_then_erased(monkeypatch):
    terminal = attach(monkeypatch)
    with pytest.raises(KeyboardInterrupt), working("Fitting"), working("Inner"):
        terminal.wait_for("Fitting  0:")
        count_step()
        count_step()
        terminal.wait_for("step 2")
        raise KeyboardInterrupt
    assert "Inner" not in terminal.getvalue()
    assert terminal.last_line() == ""
    assert "jaxtag-clock" not in [thread.name for thread in threading.enumerate()]


def test_short_work_shows_no_clock(monkeypatch):
    terminal = attach(monkeypatch)
    monkeypatch.setattr("jaxtag.util.progress.QUIET_SECONDS", 3600)
    with working("Fitting"):
        count_step()
    assert terminal.getvalue() == ""


def test_a_pipe_gets_no_clock(monkeypatch):
    terminal = attach(monkeypatch)
    monkeypatch.setattr(terminal, "isatty", lambda: False)
    with working("Fitting"):
        assert "jaxtag-clock" not in [thread.name for thread in threading.enumerate()]
    assert terminal.getvalue() == ""
