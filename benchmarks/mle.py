"""NIG fits to 100 series of 2,500 points."""

import numpy as np
from scipy.stats import norminvgauss

from benchmarks.harness import compare, first_call, medians
from jaxrisk.calibration import fit_changes

NOW, GOAL = 15, 50
POINTS, SAMPLE = 2500, 20


def run(scale):
    random = np.random.default_rng(0)
    size = (round(100 * scale), 1)
    shape = random.uniform(0.5, 3, size)
    skew, spread = shape * random.uniform(-0.3, 0.3, size), random.uniform(0.005, 0.02, size)
    series = norminvgauss.rvs(shape, skew, 0, spread, (len(shape), POINTS), random_state=random)
    sample = series[:SAMPLE]

    def ours():
        return fit_changes(series, model="nig")

    def peer():
        return [norminvgauss.fit(changes) for changes in sample]

    cold = first_call(ours)
    assert all(fit.status == "converged" for fit in ours())
    for fit, params, changes in zip(ours(), peer(), sample, strict=False):
        assert fit.log_likelihood >= norminvgauss.logpdf(changes, *params).sum() - 1e-8
    return {
        **compare(*medians(ours, peer, rounds=5), len(sample) / len(series)),
        **cold,
        "work": f"NIG fits to {len(series):,} series of {POINTS:,} points, from three starts and with "
        "standard errors, against `scipy.stats.norminvgauss.fit`. No likelihood is worse.",
    }
