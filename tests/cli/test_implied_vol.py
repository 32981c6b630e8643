import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import jaxrisk as jr
from jaxrisk.validation._implied_figures import table_1

WIDE = ["strike", "call_bid", "call_ask", "put_bid", "put_ask"]
RUN = ("--date", "2024-01-02", "--rate", "3%", "--json")


def flat_chain(lives=((20, 0.2), (50, 0.3))):
    parts = []
    for days, vol in lives:
        strikes, s = np.arange(85, 118, 2.5), vol * (days / 365) ** 0.5
        d1, discount = np.log(101 / strikes) / s + s / 2, np.exp(-0.03 * days / 365)
        call = discount * (101 * norm.cdf(d1) - strikes * norm.cdf(d1 - s))
        expiry = str(np.datetime64("2024-01-02") + np.timedelta64(days, "D"))
        put = call - discount * (101 - strikes)
        parts.append(pd.DataFrame({"expiry": expiry, "strike": strikes, "call": call, "put": put}))
    return pd.concat(parts, ignore_index=True)


def by_option(chain):
    return chain.melt(["expiry", "strike"], var_name="type", value_name="price")


def test_the_white_paper(cli, write, data):
    expiries = (("near", "2014-10-17 08:30", 0.000305), ("next", "2014-10-24 15:00", 0.000286))
    chain = pd.concat(
        pd.read_table(data / f"options/vix2019_{name}.dat", names=WIDE).assign(expiry=at, rate=rate)
        for name, at, rate in expiries
    )
    result = cli(
        "implied-vol", write(chain.to_csv(index=False)), "--date", "2014-09-22 09:46", "--json"
    ).json
    table = pd.DataFrame(result["expiries"])
    np.testing.assert_allclose(table["years"] * 525_600, [35_924, 46_394], rtol=1e-13)
    np.testing.assert_allclose(table["variance"], [0.01846292, 0.01882101], rtol=0, atol=1e-8)
    np.testing.assert_allclose(table["forward"], [1962.89996, 1962.40006], rtol=0, atol=1e-5)
    assert table[["lowest_strike", "highest_strike"]].to_numpy().tolist() == [
        [1370, 2125],
        [1275, 2200],
    ]
    assert round(result["index"], 4) == 13.6858


@pytest.mark.parametrize(
    ("layout", "more"),
    [(lambda c: c, ()), (by_option, ()), (by_option, ("--use", "puts"))],
)
def test_flat_smiles_in_each_layout(cli, write, layout, more):
    result = cli("implied-vol", write(layout(flat_chain()).to_csv(index=False)), *RUN, *more).json
    near, far = result["expiries"]
    assert (near["vol"], far["vol"], far["forward"]) == pytest.approx((0.2, 0.3, 101), abs=1e-6)
    between = (0.09 * 50 - 0.04 * 20) / 30
    assert far["forward_variance"] == pytest.approx(between, abs=1e-6)
    assert result["index"] == pytest.approx(
        100 * ((0.04 * 20 + between * 10) / 30) ** 0.5, abs=1e-4
    )


def test_cboes_download_with_two_series_on_one_date(cli, write):
    half = "Last Sale,Net,Bid,Ask,Volume"
    lines = ["S&P 500,Last: 101", '"Date: January 2, 2024 at 3:15 PM EST",Bid: 101']
    lines.append(f"Expiration Date,Calls,{half},Strike,Puts,{half}")
    for root, vol in (("SPX", 0.2), ("SPXW", 0.25)):
        for row in flat_chain([(17, vol)]).itertuples():
            call, put = (
                f"{root}240119{side}{round(1000 * row.strike):08},0,0,{0.99 * mid},{1.01 * mid},0"
                for side, mid in (("C", row.call), ("P", row.put))
            )
            lines.append(f"Fri Jan 19 2024,{call},{row.strike},{put}")
    path = write("\n".join(lines))
    result = cli(
        "implied-vol", path, "--rate", "3%", "--json", "--report", path.with_suffix(".html")
    ).json
    table = pd.DataFrame(result["expiries"])
    assert table["series"].tolist() == ["SPX", "SPXW"] and result["index"] is None
    np.testing.assert_allclose(table["years"] * 525_600, [17 * 1440 - 345, 17 * 1440 + 45])
    np.testing.assert_allclose(table["vol"], [0.2, 0.25], rtol=0.05)
    assert path.with_suffix(".html").read_text().count("<img") == 2


def test_bad_quotes_are_reported_and_a_thin_expiry_is_skipped(cli, write):
    chain = by_option(flat_chain([(20, 0.2), (50, 0.3), (80, 0.3)]).iloc[:-12])
    chain = chain.assign(bid=0.99 * chain["price"], ask=1.01 * chain["price"]).drop(columns="price")
    chain.loc[8, "bid"] *= 2
    chain.loc[24, ["bid", "ask"]] *= 1.8
    outcome = cli("implied-vol", write(chain.to_csv(index=False)), *RUN)
    near, far = outcome.json["expiries"]
    assert near["problems"] == "crossed: 1 quote (row 10) left out"
    assert (
        "calls rise with the strike at 110" in far["problems"] and "not convex" in far["problems"]
    )
    assert [row["expiry"] for row in outcome.json["skipped"]] == ["2024-03-22"]
    assert "2024-03-22 was skipped" in outcome.err


@pytest.mark.parametrize(
    ("change", "flags", "message"),
    [
        (lambda c: c, RUN[2:], "Pass --date"),
        (lambda c: c, RUN[:2], "--rate 4%"),
        (lambda c: c.drop(columns="put"), RUN, "pass --spot"),
        (lambda c: pd.concat([c, c[:1]]), RUN, "row 30: the call at 85 is listed twice"),
        (lambda c: c.assign(call=-1), RUN, "row 2, column call: '-1' is a negative price"),
        (lambda c: c.assign(settlement="noon"), RUN, "'noon' is not a time"),
    ],
)
def test_a_bad_chain_says_what_to_do(cli, write, change, flags, message):
    outcome = cli("implied-vol", write(change(flat_chain()).to_csv(index=False)), *flags)
    assert outcome.code == 2 and message in outcome.err


def test_a_workbook_keeps_its_settlement_times(tmp_path):
    chain = flat_chain()
    chain["expiry"] = pd.to_datetime(chain["expiry"]) + pd.Timedelta("9h30min")
    chain.to_excel(tmp_path / "chain.xlsx", index=False)
    years = jr.read_chain(tmp_path / "chain.xlsx", date="2024-01-02 15:30").quotes["years"]
    assert years.min() * 365 == pytest.approx(19.75)


@pytest.mark.parametrize(
    ("kind", "rate", "variance"), [("deposit", "0.36%", 0.00743), ("loan", "6%", 0.01831)]
)
def test_the_papers_study_warns_of_its_data(cli, write, kind, rate, variance):
    rates = table_1(kind).set_index("tenor")[["rate", "benchmark"]] * 100
    history = write("date,rate\n2021-01-01,2\n2022-01-01,4\n2023-01-01,2\n", "history.csv")
    flags = ("--kind", kind, "--rate", rate, "--history", history, "--json")
    outcome = cli("embedded-vol", write(rates.to_csv()), *flags)
    assert outcome.json["total_variance"] == pytest.approx(variance, rel=0.05)
    assert outcome.json["historical_vol"] == pytest.approx(np.log(2) * 2**0.5)
    assert "arbitrage" in outcome.err and "one-sided" in outcome.err
