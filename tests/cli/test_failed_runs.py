"""A run that cannot finish says why by its exit code, and leaves nothing behind."""

import signal
import subprocess
import sys

import pandas as pd
import pytest

from jaxrisk.cli import _run_jobs
from jaxrisk.cli._value import ValueJob
from tests.samples import STOCK, price_frame

STALLING = """
import signal, sys, time, jaxrisk.cli._app as cli, jaxrisk.cli._value as value
def stall(self, desk):
    print("working", flush=True)
    time.sleep(600)
value.ValueJob.result = stall
signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job would ignore it.
cli.main()
"""


@pytest.fixture
def run_file(write):
    write(pd.DataFrame([STOCK]).to_csv(index_label="id"), "book.csv")
    write(price_frame().to_csv(), "prices.csv")
    return write('book = "book.csv"\nprices = "prices.csv"\n[value]\n', "run.toml")


def fail(*_):
    raise ZeroDivisionError("first line\nsecond line")


@pytest.mark.parametrize("place", [(ValueJob, "result"), (_run_jobs, "_chapters")])
def test_an_unexpected_error_has_its_own_code_and_one_line(cli, run_file, monkeypatch, place):
    monkeypatch.delenv("JAXRISK_TRACEBACK")
    monkeypatch.setattr(*place, fail)
    inputs = sorted(run_file.parent.iterdir())
    outcome = cli("run", run_file)
    (line,) = outcome.err.splitlines()
    assert outcome.code == 3 and "ZeroDivisionError: first line second line" in line
    assert sorted(run_file.parent.iterdir()) == inputs


@pytest.mark.skipif(sys.platform == "win32", reason="It has no such signals.")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_stops_a_run_whose_jobs_are_busy(run_file, number):
    with subprocess.Popen(
        [sys.executable, "-c", STALLING, "run", run_file],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        try:
            assert process.stdout.readline() == "working\n"
            process.send_signal(number)
            assert process.communicate(timeout=60)[1] == "Interrupted.\n"
        finally:
            process.kill()
    assert process.returncode == 128 + number


def test_an_interrupt_is_not_hidden_by_the_clean_up_that_it_breaks(cli, write, monkeypatch):
    def interrupted(*_):
        try:
            raise KeyboardInterrupt(signal.SIGTERM)
        finally:
            [].pop()

    monkeypatch.setattr("jaxrisk.io._inspection.opened", interrupted)
    result = cli("inspect", write("a,b\n1,2\n"))
    assert (result.code, result.err) == (128 + signal.SIGTERM, "Interrupted.\n")
