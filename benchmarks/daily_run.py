"""`run` with four jobs on the mixed desk, beside the slowest of them as a command of its own."""

import json
import resource
import tempfile
from functools import partial
from pathlib import Path

from benchmarks.desk_book import write_desk
from benchmarks.harness import compare, medians, peak_memory_mb, run_module, seconds

NOW, GOAL = 0.5, 1
JOBS = {
    "value": [],
    "var": ["--by=type"],
    "stress": ["scenarios.csv"],
    "explain": [],
}
RUN_FILE = """\
book = "book.csv"
curve = "curve.csv::kind=zero"
prices = "prices.csv"
spreads = "spreads.csv"
[value]
[var]
method = "{method}"
by = "type"
[stress]
scenarios = "scenarios.csv"
[explain]
"""
SCENARIOS = "scenario,shares,rates,spreads\ncrash,-25%,-100bp,150bp\ninflation,-8%,200bp,40bp\n"


def _timed(folder, book, market, method, rounds):
    """The cost of the first run, the median run, and the median of each job alone."""
    (folder / "run.toml").write_text(RUN_FILE.format(method=method))
    command = partial(run_module, "jaxrisk", cache=folder / "cache", cwd=folder)
    together = partial(command, "run", "run.toml")
    jobs = JOBS | {"var": [*JOBS["var"], f"--method={method}"]}
    alone = {job: partial(command, job, book, *own, *market) for job, own in jobs.items()}
    cold = {"first_call_seconds": seconds(together)}
    cold["peak_memory_mb"] = peak_memory_mb(resource.RUSAGE_CHILDREN)
    results = json.loads(together("--json"))
    assert all(results[job] == json.loads(one("--json")) for job, one in alone.items())
    whole, *each = medians(together, *alone.values(), rounds=rounds)
    return cold, whole, each


def run(scale):
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        book, *market = write_desk(folder, scale)
        (folder / "scenarios.csv").write_text(SCENARIOS)
        cold, whole, each = _timed(folder, book, market, "parametric", rounds=7)
        _, replayed, its_jobs = _timed(folder, book, market, "historical", rounds=3)
    times = ", ".join(f"`{job}` {time:.1f} s" for job, time in zip(JOBS, each, strict=True))
    return {
        **compare(whole, max(each)),
        **cold,
        "historical_ratio": max(its_jobs) / replayed,
        "work": f"`run` with its report and workbook on {round(10_200 * scale):,} mixed trades, "
        f"against the slowest of its jobs alone, which write no file: {times}. With historical "
        f"VaR in place of parametric it takes {replayed:.1f} s, against {max(its_jobs):.1f} s.",
    }
