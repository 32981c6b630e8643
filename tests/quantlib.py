"""The same conventions, spelled in QuantLib."""

import numpy as np
import pandas as pd
import QuantLib as ql

from tests.samples import TENORS, TODAY

CALENDARS = {
    "none": ql.NullCalendar(),
    "weekends": ql.WeekendsOnly(),
    "TARGET": ql.TARGET(),
    "US": ql.UnitedStates(ql.UnitedStates.Settlement),
    "GB": ql.UnitedKingdom(),
    "NYSE": ql.UnitedStates(ql.UnitedStates.NYSE),
    "TARGET+GB": ql.JointCalendar(ql.TARGET(), ql.UnitedKingdom()),
}
ROLLS = {
    "modified_following": ql.ModifiedFollowing,
    "following": ql.Following,
    "preceding": ql.Preceding,
    "unadjusted": ql.Unadjusted,
}
DAY_COUNTS = {
    "ACT/360": ql.Actual360(),
    "ACT/365F": ql.Actual365Fixed(),
    "30/360": ql.Thirty360(ql.Thirty360.BondBasis),
    "30E/360": ql.Thirty360(ql.Thirty360.European),
    "ACT/ACT ISDA": ql.ActualActual(ql.ActualActual.ISDA),
}


def date(value):
    stamp = pd.Timestamp(value)
    return ql.Date(stamp.day, stamp.month, stamp.year)


def today():
    ql.Settings.instance().evaluationDate = date(TODAY)
    ql.IndexManager.instance().clearHistories()
    return date(TODAY)


def zero_curve(percentages):
    days = [0, *(int(tenor[:-1]) for tenor in TENORS), 40_000]
    rates = np.array([percentages[0], *percentages, percentages[-1]]) / 100
    curve = ql.ZeroCurve([date(TODAY) + day for day in days], list(rates), ql.Actual365Fixed())
    return ql.YieldTermStructureHandle(curve)


def random_leg(random):
    """Dates and conventions, with month ends and stubs far more common than in life."""

    def near(days):
        stamp = pd.Timestamp(TODAY) + pd.Timedelta(days=int(days))
        return stamp + pd.offsets.MonthEnd(0) if random.random() < 0.3 else stamp

    offset = random.integers(-900, 400)
    start = near(offset)
    maturity = near(max(offset, 0) + random.integers(800, 5000))
    if random.random() < 0.4:
        maturity = start + pd.DateOffset(years=int(random.integers(4, 15)))
    return {
        "start": start,
        "maturity": maturity,
        "frequency": f"{random.choice([1, 3, 6, 12])}M",
        "calendar": random.choice(list(CALENDARS)),
        "roll": random.choice(list(ROLLS), p=[0.7, 0.1, 0.1, 0.1]),
        "day_count": random.choice(list(DAY_COUNTS)),
        "stub": random.choice(["short_front", "short_back", "long_front", "long_back"]),
        "end_of_month": bool(random.random() < 0.5),
    }


def schedule(leg):
    backward = leg["stub"].endswith("front")
    anchor = leg["maturity" if backward else "start"]
    dates = ql.Schedule(
        date(leg["start"]),
        date(leg["maturity"]),
        ql.Period(leg["frequency"]),
        CALENDARS[leg["calendar"]],
        ROLLS[leg["roll"]],
        ROLLS[leg["roll"]],
        ql.DateGeneration.Backward if backward else ql.DateGeneration.Forward,
        leg["end_of_month"] and anchor.is_month_end,
    )
    stub = 1 if backward else len(dates) - 1
    if leg["stub"].startswith("long") and not dates.isRegular(stub):
        kept = list(dates)
        del kept[1 if backward else -2]
        return ql.Schedule(kept, CALENDARS[leg["calendar"]], ROLLS[leg["roll"]])
    return dates
