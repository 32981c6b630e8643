"""A reading of a curve is tested against the file's own levels."""

import numpy as np
import pytest

import jaxrisk as jr
from jaxrisk._warnings import JaxriskNote, gathering
from jaxrisk.dates._tenor import parse_tenor
from jaxrisk.io._inspection import read_for_inspection
from jaxrisk.io.tables._source import Dialect
from jaxrisk.market._records import records_of

HEADER = "date,3M,1Y,2Y,5Y,10Y\n"
YEARS = np.array([0.25, 1, 2, 5, 10])
FACTORS = np.array([0.99, 0.9608, 0.9231, 0.8187, 0.6703])


def row(values, day="2025-03-14", unit=""):
    return ",".join([day, *(f"{value:g}{unit}" for value in values)]) + "\n"


def read(path, options="", **flags):
    with gathering() as caught:
        series = records_of(jr.read_history(curve=f"{path}{options}", **flags)).curves["default"]
    return series, [str(one) for one in caught if not isinstance(one, JaxriskNote)]


@pytest.mark.parametrize(
    ("text", "options", "is_inferred"),
    [
        (HEADER + row(FACTORS), "", True),
        (HEADER + row(100 * FACTORS), "", True),
        (HEADER + row(FACTORS), "::kind=zero::unit=decimal", True),
        ("date,10Y,5Y,2Y,1Y,3M\n" + row(FACTORS[::-1]), "", True),
        (HEADER + row(FACTORS), "::kind=discount", False),
        (HEADER + row(100 * FACTORS, unit="%"), "::kind=discount", False),
        ("Discount factors\n" + HEADER + row(FACTORS), "", False),
        ("date,0Y" + HEADER[4:] + row([1, *FACTORS]), "::kind=discount", False),
    ],
)
def test_discount_factors_are_read_as_such(write, text, options, is_inferred):
    series, warnings = read(write(text), options)
    assert series.kind == "zero"
    np.testing.assert_allclose(np.exp(-YEARS * series.zero_rates[0]), FACTORS)
    assert ["read as discount factors" in text for text in warnings] == [True] * is_inferred


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("date,1Y,2Y\n" + row([0.96, 0.92]), "", "may be discount factors"),
        (HEADER + row([1.0012, 1.005, 1.011, 1.021, 1.015]), "", "may be discount factors"),
        (HEADER + row(100 * FACTORS, unit="%"), "", "may be discount factors"),
        (HEADER + row(FACTORS), "::kind=USD-SOFR", "may be discount factors"),
        (HEADER + row([4.3, 4.2, 4.1, 4, 4.1]), "::kind=discount", "do not fall from 1"),
        (HEADER + row([4.3, 4.2, 410, 4, 4.1], unit="%"), "", "is read as 410% a year"),
        (HEADER + row([4.3, 4.2, 141, 4, 4.1], unit="%"), "", "is read as 141% a year"),
        (HEADER + row([118, 110, 96, 80, 62]), "", "unit=percent"),
    ],
)
def test_a_reading_that_the_levels_put_in_doubt_is_refused(write, text, options, message):
    with pytest.raises(jr.InputError, match=message):
        read(write(text), options)


@pytest.mark.parametrize(
    ("rates", "unit", "options"),
    [
        ([1, 1, 1, 1, 1], "", ""),
        ([0.93, 0.69, 0.59, 0.67, 0.92], "", ""),
        ([0.98, 1.01, 1.3, 2.2, 3.3], "", ""),
        (FACTORS, "%", ""),
        (FACTORS, "", "::unit=percent"),
        ([118, 110, 96, 80, 62], "%", ""),
        ([118, 110, 96, 80, 62], "", "::unit=percent"),
    ],
)
def test_rates_near_1_or_100_stay_rates(write, rates, unit, options):
    series, warnings = read(write(HEADER + row(rates, unit=unit)), options)
    np.testing.assert_allclose(100 * series.values[0], rates)
    assert not warnings


def test_a_row_of_one_word_under_the_header_is_passed_over(write):
    text = f",Spot curve\nyears:,0.5,2\n{'Refresh,' * 2}Refresh\n2025-03-13,,\n2025-03-14,4.3,4\n"
    series, _ = read(write(text), "::kind=zero")
    assert (series.tenors, series.values.tolist()) == (("6M", "2Y"), [[0.043, 0.04]])


def test_only_a_column_that_may_be_a_yield_is_left_out_with_a_warning(write):
    text = "date,2Y,10Y,Over 10 years,10Y-2Y,BETA0,30 Yaer\n" + row([4, 4.2, 4.3, 0.2, 5, 4.4])
    series, (warning,) = read(write(text))
    assert series.tenors == ("2Y", "10Y")
    assert "1 column left out, as no tenor of this curve: 30 Yaer." in warning


def test_spot_interest_rates_are_zero_rates(write, cli):
    text = (
        "Spot interest rates on bonds\n\n,2 years,5 years\n2025-03-13,1.1,1.2\n2025-03-14,1,1.2\n"
    )
    assert cli("inspect", write(text)).out.startswith("Taken for  a curve of zero rates")


def test_a_labelled_footer_and_an_address_are_notes(write):
    text = "Date,1M,1Y\n2025-03-14,1.5,1.6\nData source:,The exchange,\n,www.example.org/rates,\n"
    assert read(write(text))[0].values.tolist() == [[0.015, 0.016]]


@pytest.mark.parametrize(
    ("title", "header", "options", "periods"),
    [
        ("", "Zero Coupon % (Semi-annual)", "", 2),
        ("Compounded annually", "Spot rate (%)", "", 1),
        ("", "Rate (%)", "::kind=Semi-Annual", 2),
        ("", "Zero Coupon % (Semi-annual)", "::kind=annual", 1),
        ("The High Quality Market (HQM) Corporate Bond Yield Curve", "Yield", "", 2),
    ],
)
def test_zero_rates_compound_as_the_file_or_its_option_says(write, title, header, options, periods):
    text = f"{title}\nAs of 14/Mar/2025\nTenor (Year),{header}\n1,5.5\n2,5.6\n5,5.9\n"
    series, warnings = read(write(text), options)
    years, rates = np.array([1, 2, 5]), np.array([0.055, 0.056, 0.059])
    assert (series.kind, warnings) == ("zero", [])
    factors = (1 + rates / periods) ** (-periods * years)
    assert np.exp(-series.values[0] * years) == pytest.approx(factors, rel=1e-14)


def test_par_yields_are_not_turned_for_their_publishers_compounding(write):
    text = "The (TNC) Yield Curve\nPar yields\n" + HEADER + row([4, 4.1, 4.2, 4.3, 4.4])
    series = read(write(text))[0]
    assert (series.kind, series.values[0, 0]) == ("par", 0.04)


@pytest.mark.parametrize(
    "rows",
    [
        "Term,Unit,Rate\n6,MO,4.1\n12,MO,4.2\n2,YR,4.3\n3,YR,4.4\n5,YR,4.5\n10,YR,4.6\n",
        "Maturity,Yield,,Maturity,Yield\n0.5,4.1,,5,4.5\n1,4.2,,10,4.6\n2,4.3,,,\n3,4.4,,,\n",
        "Years;Rate\n0,5;4,100%\n1;4,200%\n2;4,300%\n3;4,400%\n5;4,500%\n10;4,600%\n",
        "Years,Rate\nUFR,3.3\nLast liquid point,20\n0.5,4.1\n1,4.2\n2,4.3\n3,4.4\n5,4.5\n10,4.6\n",
    ],
)
def test_one_days_tenors_may_be_split_folded_or_under_parameters(write, rows):
    series, warnings = read(write("As of 2025-03-14\n" + rows))
    assert [parse_tenor(x).years for x in series.tenors] == [0.5, 1, 2, 3, 5, 10]
    assert series.values[0] == pytest.approx([0.041, 0.042, 0.043, 0.044, 0.045, 0.046])
    assert ["UFR, Last liquid point" in one for one in warnings] == [True] * ("UFR" in rows)


def test_curves_side_by_side_keep_their_own_tenors(write):
    text = "As of 2025-03-14\nYears,USD,Years,EUR\n1,4.1,2,2.1\n2,4.2,5,2.2\n3,4.3,10,2.3\n"
    series = read(write(text), "::columns=EUR")[0]
    assert [parse_tenor(x).years for x in series.tenors] == [2, 5, 10]
    assert series.values[0] == pytest.approx([0.021, 0.022, 0.023])


def test_months_take_their_years_from_the_row_above(write):
    text = "Spot rates in percent\n,,2024,,2025,\nMaturity,,Nov,Dec,Jan,Feb\n"
    text += "".join(f"{n},,{n}.1,{n}.2,{n}.3,{n}.4\n" for n in (1, 2, 3))
    series = read(write(text))[0]
    days = np.array(["2024-11-30", "2024-12-31", "2025-01-31", "2025-02-28"], "M8[D]")
    assert series.days.tolist() == days.astype(int).tolist()
    assert series.values[:, 1] == pytest.approx([0.021, 0.022, 0.023, 0.024])


@pytest.mark.parametrize(
    ("title", "header", "longest", "doubt"),
    [
        ("Swap spreads", "Current", 10, "calls its rates spreads"),
        ("Risk-free curve", "EUR", 60, "so many long tenors suggest zero rates"),
        ("", "Zero Coupon (Annualized)", 10, "taken to compound continuously"),
    ],
)
def test_rates_that_may_be_of_another_kind_get_a_warning(write, title, header, longest, doubt):
    rows = "".join(f"{n}Y,{3 + n / 100}%\n" for n in range(1, longest + 1))
    (warning,) = read(write(f"{title}\nAs of 2025-03-14\nTenor,{header}\n{rows}"))[1]
    assert doubt in warning


def test_inspect_asks_for_the_date_of_maturities(write):
    rows = "".join(f"{2026 + n}-03-14,4.{n},4.{n}1\n" for n in range(3))
    path = write("Maturity Date,Par rate,Zero Rate\n" + rows)
    with pytest.raises(jr.InputError, match="::columns=Zero Rate"):
        read_for_inspection(path, Dialect(), None)
    with pytest.raises(jr.InputError, match="::set=date:YYYY-MM-DD"):
        read_for_inspection(f"{path}::columns=Zero Rate", Dialect(), None)


def test_numbered_tenors_that_start_again_are_refused(write):
    path = write("As of 2025-03-14\nTerm,Rate\n3,4.1\n6,4.2\n2,4.3\n5,4.4\n10,4.5\n")
    with pytest.raises(jr.InputError, match="months and then years"):
        read(path)


def test_bonds_yields_by_maturity_are_those_of_as_many_days(write):
    path = write("Maturity Date,Yield\n2025-09-14,3.1%\n2027-03-14,3.68%\n2028-03-14,4.07%\n")
    series = read(path, "::kind=par::set=date:2025-03-14")[0]
    assert (series.kind, [*series.tenors]) == ("par", ["184D", "730D", "1096D"])
    assert series.values[0] == pytest.approx([0.031, 0.0368, 0.0407])
