import io
import itertools
import sys
import threading
import time

import pytest

import firmsim as fs
from firmsim.runtime import display
from firmsim.runtime.display import progress, say
from firmsim.runtime.parallel import ordered_map
from firmsim.runtime.tasks import thread_count


@pytest.mark.parametrize("threads", [1, 3])
def test_results_come_in_order_whichever_finishes_first(threads):
    def slow_first(k):
        time.sleep(0.02 if k % 4 == 0 else 0)
        return k * k

    assert list(ordered_map(slow_first, range(12), threads=threads)) == [k * k for k in range(12)]


def test_tasks_run_at_the_same_time():
    barrier = threading.Barrier(2, timeout=20)
    assert sorted(ordered_map(lambda _: barrier.wait(), range(2), threads=2)) == [0, 1]


def test_an_endless_input_is_read_only_a_little_ahead():
    counter = itertools.count()
    results = ordered_map(abs, counter, threads=2)
    assert list(itertools.islice(results, 3)) == [0, 1, 2]
    results.close()
    assert next(counter) <= 3 + 5


def test_an_error_in_a_task_reaches_the_caller():
    with pytest.raises(ZeroDivisionError):
        list(ordered_map(lambda k: 1 / (k - 3), range(100), threads=2))


@pytest.mark.parametrize("threads", [1, 2])
def test_a_map_inside_a_task_starts_no_more_threads(threads):
    cores = thread_count(None)
    assert list(ordered_map(thread_count, [None, 3], threads=threads)) == [1, 3]
    assert thread_count(None) == cores


@pytest.mark.parametrize("threads", [0, -1, 1.5, True, "2", 10**6])
def test_a_bad_thread_count_is_refused_before_any_work(threads):
    with pytest.raises(fs.InputError, match="Give a whole number"):
        ordered_map(abs, [], threads=threads)


def nested_job():
    with progress("Outer [bold]", 2) as advance:
        with progress("Inner", 1) as inner:
            inner()
        advance(1)
        say("a \x1b[31mlabel")


def test_a_redirected_script_is_silent_and_a_command_logs(capsys, monkeypatch):
    monkeypatch.setattr(display, "QUIET_SECONDS", 0)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    nested_job()
    assert tuple(capsys.readouterr()) == ("", "")
    with display.command_line():
        nested_job()
    assert tuple(capsys.readouterr()) == ("", "Outer [bold]: 50%\na \ufffd[31mlabel\n")


def test_a_terminal_gets_a_bar(monkeypatch):
    screen = io.StringIO()
    screen.isatty = lambda: True
    monkeypatch.setattr(sys, "stderr", screen)
    monkeypatch.setenv("TERM", "xterm")
    with display.command_line():
        nested_job()
    assert all(text in screen.getvalue() for text in ("Outer [bold]", "━", "50%"))
    assert "Inner" not in screen.getvalue()


def test_a_notebook_gets_one_line_that_is_erased(capsys, monkeypatch):
    monkeypatch.setattr(display, "QUIET_SECONDS", 0)
    monkeypatch.setitem(sys.modules, "ipykernel", object())
    with progress("Job", 4) as advance:
        advance(1)
    _, shown, erased, _ = capsys.readouterr().err.split("\r")
    assert shown == "█" * 5 + "░" * 15 + " Job: 25%"
    assert erased == " " * len(shown)
