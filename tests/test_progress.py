"""The line of progress: where it shows, and what it says."""

import io
import logging
import re
import threading
import time

import pytest
from support import COMM

import dualfem
from dualfem import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True

    @property
    def screen(self):
        """The lines that stay, after each return has been written over."""
        lines = []
        for text in self.getvalue().split("\n"):
            line = ""
            for part in text.split("\r"):
                line = part + line[len(part) :]
            lines.append(line.rstrip())
        return lines


def pressed(cells=4, kind=dualfem.Elasticity, material=(1, 0.3)):
    model = kind(dualfem.rectangle((0, 0), (1, 1), cells), *material)
    model.fix("top", lambda x, t: (0, -0.01 * (1 + t)))
    model.contact("bottom", dualfem.Plane((0, 0), (0, 1)), dualfem.Coulomb(0.1))
    return model


@pytest.fixture
def at_once(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0)
    monkeypatch.setattr(progress, "_LOG_TICK", 0)


@pytest.mark.parallel
@pytest.mark.parametrize("is_solid", [False, True])
def test_it_gives_step_residual_and_time_left_from_rank_0(is_solid, at_once, capsys):
    model = pressed(4, dualfem.Solid, [dualfem.NeoHooke(1, 0.3)]) if is_solid else pressed()
    list(model.steps([0, 1, 2.5], progress=True))
    out, err = capsys.readouterr()
    assert not out and bool(err) == (COMM.rank == 0)
    if err:
        assert re.search(r"\d\d:\d\d left \| step 2/2, t = 2.5, residual \d.\de-\d\d", err)
        shares = [int(each) for each in re.findall(r"(\d+)%", err)]
        assert shares == sorted(shares) and shares[-1] == 100 and "\r" not in err


def test_by_default_a_file_gets_nothing(at_once, capsys):
    pressed().solve()
    assert capsys.readouterr() == ("", "")


@pytest.mark.parametrize(
    "wanted, delay, shows",
    [(None, 0, True), (None, 1e3, False), (False, 0, False), (True, 1e3, True)],
)
def test_a_terminal_is_left_clean_for_what_the_user_prints(wanted, delay, shows, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", delay)
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    threads = threading.active_count()
    for solution in pressed().steps([0, 1, 2], progress=wanted):
        print(solution.time, file=terminal)
        assert threading.active_count() == threads
    assert terminal.screen == ["1.0", "2.0", ""] and ("step 1/2" in terminal.getvalue()) == shows


def test_it_shows_in_the_middle_of_a_long_stage(monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0.3)
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    with pytest.raises(KeyboardInterrupt), progress.Progress(None, 0).step():
        progress.note("factoring")
        while "factoring" not in terminal.getvalue():
            time.sleep(0.05)
        raise KeyboardInterrupt
    assert terminal.screen == [""]


@pytest.mark.parametrize("wanted", [True, False])
def test_a_study_names_its_level(wanted, at_once, monkeypatch):
    monkeypatch.setattr("sys.stderr", terminal := Terminal())
    dualfem.study(pressed, [2, 4], progress=wanted)
    assert "size 4 (2/2)" in terminal.getvalue() if wanted else not terminal.getvalue()


def test_the_logger_gets_every_iteration(caplog):
    with caplog.at_level(logging.INFO, "dualfem"):
        report = pressed().solve().report
    assert sum("residual" in each for each in caplog.messages) == report.iterations


def test_a_wrong_flag_is_named():
    with pytest.raises(dualfem.InputError, match="progress must be True or False"):
        pressed().steps([0, 1], progress="yes")
