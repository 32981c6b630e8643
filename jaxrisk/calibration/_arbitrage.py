"""What is wrong with one expiry's quotes, taken together."""

from collections.abc import Iterator

import numpy as np

from jaxrisk._errors import some_of


def _listed(strikes: np.ndarray) -> str:
    return some_of([f"{strike:g}" for strike in strikes])


def arbitrages(
    kind: str, strikes: np.ndarray, bids: np.ndarray, asks: np.ndarray, discount: float
) -> Iterator[str]:
    """Spreads and butterflies of neighbouring calls, or puts, that lock in a profit at bid and ask."""
    rounding, gaps = 1e-9 * strikes.max(initial=0), np.diff(strikes)
    rise, fall = bids[1:] - asks[:-1], bids[:-1] - asks[1:]
    wrong, right = (rise, fall) if kind == "call" else (fall, rise)
    wings = (asks[:-2] * gaps[1:] + asks[2:] * gaps[:-1]) / (gaps[1:] + gaps[:-1])
    for profit, fault in (
        (wrong, f"{'rise' if kind == 'call' else 'fall'} with the strike"),
        (right - discount * gaps, "change by more than the strike does"),
        (bids[1:-1] - wings, "are not convex"),
    ):
        if len(at := np.flatnonzero(profit > rounding)):
            yield f"arbitrage: {kind}s {fault} at {_listed(strikes[at + 1])}"


def one_sided(strikes: np.ndarray, forward: float) -> Iterator[str]:
    if not strikes[0] < forward < strikes[-1]:
        yield (
            f"one-sided strikes: all lie {'above' if strikes[0] >= forward else 'below'} the forward "
            f"of {forward:.5g}, and the method needs both sides"
        )
