import io
import sys

from jaxtag.report.progress import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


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
