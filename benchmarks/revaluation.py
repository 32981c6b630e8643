"""Exact revaluation of 1,000 European options in 10,000 scenarios."""

import numpy as np

from benchmarks.harness import compare, first_call, medians
from benchmarks.option_book import OptionBook

NOW, GOAL = 1.5, 3


def run(scale):
    work = OptionBook(1000, round(10_000 * scale))
    cold = first_call(lambda: work.ours("exact"))
    np.testing.assert_allclose(work.ours("exact"), work.peer(), rtol=0, atol=1e-6)
    times = medians(lambda: work.ours("exact"), work.peer, rounds=11)
    return {
        **compare(*times),
        **cold,
        "work": f"1,000 European options on 100 shares in {len(work.moves):,} scenarios, exactly, "
        "against a Numba loop with `fastmath` on all cores.",
    }
