"""What a long call shows in a notebook. The work is a wait for the first line."""

import threading
from types import SimpleNamespace

import pytest
from IPython.core import getipython
from IPython.core.events import EventManager, available_events

import mortlab as ml
from mortlab.display import progress


class Screen:
    """Stands for the outputs of a notebook's cell."""

    encoding = "utf-8"

    def __init__(self):
        self.lines, self.has_a_line = [], threading.Event()

    def write(self, text):
        if text.startswith("\r"):
            self.lines.append(text.strip())
            self.has_a_line.set()

    def flush(self):
        pass


@pytest.fixture
def shell(monkeypatch):
    kernel = SimpleNamespace(events=EventManager(None, available_events))
    monkeypatch.setattr(getipython, "get_ipython", lambda: kernel)
    return kernel


@pytest.fixture
def screen(monkeypatch, shell):
    shown = Screen()
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    monkeypatch.setattr(progress, "_is_in_notebook", lambda: True)
    monkeypatch.setattr(progress, "_CellOutput", lambda: shown)
    return shown


def waiting_forecaster(screen, patience):
    class Waiting(ml.Forecaster):
        def learn(self, history):
            screen.has_a_line.wait(patience)
            return {}

    return Waiting()


def test_one_long_step_shows_its_time_and_leaves_nothing(screen, usa):
    ml.fit(waiting_forecaster(screen, patience=60), usa.select(sex="male", year=range(2000, 2010)))
    assert screen.lines[0].startswith("Fitting [00:") and screen.lines[-1] == ""
    assert not any("redrawing" in thread.name for thread in threading.enumerate())


def test_progress_false_silences_the_work_within_and_no_later_call(screen, usa):
    ml.fit(waiting_forecaster(screen, patience=0.7), usa.select(year=range(2000, 2010)), progress=False)
    assert screen.lines == []
    for _ in progress.with_progress(range(2), "Steps"):
        screen.has_a_line.wait(60)
    assert screen.lines[0].startswith("Steps:   0%")


def test_the_bar_of_a_loop_that_was_left_goes_when_the_cell_ends(screen, shell):
    steps = ml.with_progress(range(3), "Steps")
    next(steps)
    screen.has_a_line.wait(60)
    shell.events.trigger("post_execute")
    assert screen.lines[-1] == "" and not any("redrawing" in thread.name for thread in threading.enumerate())
    assert list(steps) == [1, 2] and shell.events.callbacks["post_execute"] == []


def test_tqdms_own_switch_silences_every_call(screen, monkeypatch):
    monkeypatch.setenv("TQDM_DISABLE", "1")
    for _ in ml.with_progress(range(2)):
        screen.has_a_line.wait(0.7)
    assert screen.lines == []
