import os
import pty

from hpchomog.reporting import progress


def test_a_log_gets_plain_lines_and_a_short_run_none(monkeypatch, capsys):
    progress.Progress(True).update(1, 4)
    assert not capsys.readouterr().err
    monkeypatch.setattr(progress, "QUIET", 0)
    shown = progress.Progress(True)
    shown.update(1, 4)
    shown.update(2, 4)
    assert capsys.readouterr().err == "hpchomog: 1/4 realizations, 0 s\n"


def test_a_terminal_gets_a_bar_that_is_wiped(monkeypatch):
    screen, terminal = pty.openpty()
    monkeypatch.setattr(progress, "QUIET", 0)
    with open(terminal, "w") as stream:
        monkeypatch.setattr("sys.stderr", stream)
        shown, seen = progress.Progress(True), b""
        shown.update(1, 4)
        shown.close()
        while seen.count(b"\x1b[K") < 2:
            seen += os.read(screen, 1000)
    os.close(screen)
    assert seen.startswith(b"\r[#####               ] 1/4") and seen.endswith(b"\r\x1b[K")
