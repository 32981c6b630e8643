import pytest

import jaxrisk as jr
from tests.samples import history_of

CAPS = {"cap 1Y 0.5%": 0.0038, "cap 1Y ATM": 0.004, "cap 18M 0.5%": 0.0044}
SWAPTIONS = {"swaption 7Dx2Y": 0.0061, "swaption 7Dx10Y": 0.0072, "swaption 5Yx2Y": 0.0083}


@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("tenor (bp),0.5%,ATM\n1Y,38,40\n18M,44,\n", ""),
        ("Normal cap vols (bp)\n,ATM,0.50\n1 Yr,40,38\n18 Mo,-,44\n", ""),
        ("0,5%;ATM;Term\n0,38;0,40;12M\n0,44;;18M\n", "::unit=percent"),
        (
            "date,tenor,0.005,ATM\n2024-12-30,1Y,1bp,40bp\n2024-12-31,1Y,38bp,\n2024-12-31,18M,44bp,\n",
            "",
        ),
        ("tenor,strike,vol\n1Y,0.5%,38\n1Y,ATM,40\n18M,50bp,44\n", "::unit=bp"),
    ],
)
def test_layouts_of_cap_quotes(write, text, options):
    market = history_of(cap_quotes=f"{write(text)}{options}").market()
    assert {label: float(x) for label, x in market.vol_quotes.items()} == pytest.approx(CAPS)


@pytest.mark.parametrize(
    "text",
    [
        "Expiry/Tenor (bp),2Y,10Y\n1W,61,72\n5Y,83,\n",
        "expiry,tenor,vol (bp)\n1W,2Y,61\n1W,10Y,72\n5Y,24M,83\n",
    ],
)
def test_layouts_of_swaption_vols(write, text):
    market = history_of(swaption_vols=write(text)).market()
    assert {label: float(x) for label, x in market.vol_quotes.items()} == pytest.approx(SWAPTIONS)


@pytest.mark.parametrize(
    ("text", "problem"),
    [
        ("tenor,1%,2%\n1Y,38,40\n", r"row 2.*'38' is too large for a decimal.*::unit=bp"),
        ("tenor (bp),1%,2%\n1Y,38,4o\n", "row 2, column 2%: '4o'"),
        ("tenor (bp),-50bp,ATM,+50bp\n1Y,38,40,41\n", "relative to the money"),
        ("tenor (bp),1%\n1Y,38\n12M,39\n", "quoted twice"),
        (
            "tenor,strike,vol,vol_type\n1Y,1%,38bp,normal\n2Y,1%,38%,lognormal\n",
            "more than one vol_type",
        ),
    ],
)
def test_bad_cap_quotes_are_refused(write, text, problem):
    with pytest.raises(jr.InputError, match=problem):
        history_of(cap_quotes=write(text))


def test_one_quote_has_a_vol_and_one_below_intrinsic_is_refused(cli, write):
    words = "--rate", "0", "--spot", "100"
    chain = write("years,strike,type,price\n0.25,100,put,3.99\n")
    result = cli("implied-vol", chain, *words, "--json").json
    assert (result["quotes"][0]["vol"], result["expiries"]) == (pytest.approx(0.2, abs=1e-3), [])
    assert "20.01%" in cli("implied-vol", chain, *words).out
    outcome = cli("implied-vol", write("years,strike,type,price\n0.5,60,call,39\n"), *words)
    assert (outcome.code, "below intrinsic" in outcome.err) == (2, True)
