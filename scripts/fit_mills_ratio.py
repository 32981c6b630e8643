"""Print the coefficients in `jaxrisk/numerics/_normal.py` and the error of their fit.

The fit is a linearised least-squares problem in relative error, reweighted by the last
denominator until it settles (Sanathanan and Koerner's iteration).
"""

import mpmath as mp

DEGREE = 9
LARGEST = 40
NODES = 160


def mills_ratio(x):
    return mp.ncdf(-x) / mp.npdf(x)


def polynomial(coefficients, x):
    return sum(c * x**power for power, c in enumerate(coefficients))


def fit():
    # Chebyshev nodes in x / (x + 4), which spreads them as the curvature is spread.
    top = mp.mpf(LARGEST) / (LARGEST + 4)
    mapped = [top * (1 - mp.cos(mp.pi * i / (NODES - 1))) / 2 for i in range(NODES)]
    nodes = [4 * u / (1 - u) for u in mapped]
    denominator = [mp.mpf(1)]
    for _ in range(8):
        rows, targets = [], []
        for x in nodes:
            exact, weight = mills_ratio(x), 1 / polynomial(denominator, x)
            rows.append(
                [weight * x**k / exact for k in range(DEGREE + 1)]
                + [-weight * x**k for k in range(1, DEGREE + 2)]
            )
            targets.append(weight)
        solution = list(mp.lu_solve(mp.matrix(rows), mp.matrix(targets)))
        numerator, denominator = solution[: DEGREE + 1], [mp.mpf(1), *solution[DEGREE + 1 :]]
    return numerator, denominator


if __name__ == "__main__":
    mp.mp.dps = 120
    numerator, denominator = fit()
    error = max(
        abs(polynomial(numerator, x) / polynomial(denominator, x) / mills_ratio(x) - 1)
        for x in mp.linspace(0, LARGEST, 2001)
    )
    print("_NUMERATOR =", tuple(map(float, numerator)))
    print("_DENOMINATOR =", tuple(map(float, denominator)))
    print("# largest relative error:", mp.nstr(error, 2))
