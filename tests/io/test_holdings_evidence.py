"""What a file of positions shows by its figures and its names, where its headers say too little."""

import shlex

import numpy as np
import pandas as pd
import pytest

import jaxrisk as jr
from tests.io.test_holdings import DAY, PRICES, read
from tests.samples import book_of, values

NAMED = "Security,Identifier,Shares,Price,Market Value\n{},XS0000000001,10000,98,9800\n"


def stated(source):
    """Our values and the file's, in pounds."""
    fx = pd.DataFrame({"date": [DAY], "GBPUSD": [1.25], "GBPEUR": [1.2]})
    market = jr.read_history(prices=PRICES, fx=fx, base="GBP").market()
    table = jr.value(read(source)[0], market)
    return table["pv"].tolist(), table["market_value"].tolist()


@pytest.mark.parametrize(
    ("name", "coupon", "maturity"),
    [
        ("AAA INC 3.85% 08/24/2046", "3.85%", "2046-08-24"),
        ("AAA 4 1/8 05/15/30", "4.125%", "2030-05-15"),
        ("AAA 4⅛ 15/05/75", "4.125%", "2075-05-15"),
        ('"AAA 0,25 % 15.02.2031"', "0.25%", "2031-02-15"),
        ("AAA 5 DUE 15MAY2030", "5%", "2030-05-15"),
        ('"5.5% AAA NOTES Dec 1, 2029"', "5.5%", "2029-12-01"),
        ("AAA 2.5 2031-03-04", "2.5%", "2031-03-04"),
        ("AAA BILL 4.3% 06/19/2025", "0%", "2025-06-19"),
    ],
)
def test_a_bonds_terms_may_be_in_its_name(write, name, coupon, maturity):
    book, market = read(write(NAMED.format(name)))[0], jr.read_history(rate=0.04).market(DAY)
    clean = {"type": "bond", "notional": 1e4, "coupon": coupon, "maturity": maturity, "price": 98}
    assert book.term("coupon") == pytest.approx(book_of(clean).term("coupon"))
    assert book.column("maturity").tolist() == [maturity]
    assert values(book, market) == pytest.approx(values(book_of(clean), market), rel=1e-12)


@pytest.mark.parametrize(
    ("name", "why"),
    [
        ("AAA 5.1% 04/03/2030", "needs ::date-order=dmy or mdy"),
        ("AAA V5.1 04/23/30", "no coupon or maturity"),
        ("AAA 5.1% SOFR+80 04/23/2030", "no coupon or maturity"),
        ("FN MA4600 3.5 05/21/52", "no coupon or maturity"),
        ("TII 0 1/8 04/15/26", "no coupon or maturity"),
        ("AAA FRN 5.1% 04/23/2030", "floating"),
    ],
)
def test_a_name_that_leaves_a_doubt_gives_no_terms(write, name, why):
    with pytest.raises(jr.InputError, match=why):
        jr.read_book(write(NAMED.format(name)))


def test_one_name_or_an_option_settles_the_order_of_dates(write):
    text = NAMED.format("AAA 5% 04/03/2030")
    for source in (
        write(text + "BBB 5% 24/03/2030,XS0000000002,100,98,98\n"),
        f"{write(text, 'one.csv')}::date-order=dmy",
    ):
        assert read(source)[0].column("maturity")[0] == "2030-03-04"


def test_a_bond_that_is_counted_in_pieces_is_neither_a_share_nor_a_face_value(write):
    text = "Symbol,Name,Qty,Value\nAAA,A,10,400\nIN1,7% BBB 15/04/2039,500,51000\n"
    book, warnings = read(write(text))
    assert book.ids.tolist() == ["AAA"] and "1 for bonds" in warnings


@pytest.mark.parametrize(
    "text",
    [
        # The header that should name the prices' currency names the account's.
        "Ticker,Quantity,Price,Value (£),Valuation currency,Market currency\n"
        "AAA,10,40,320,USD,GBP\nBBB,10,25,250,GBP,GBP\n",
        "Symbol,Qty,Price,Market Value\nAAA,10,$40.00,£320.00\nBBB,10,£25.00,£250.00\n",
        "Symbol,Qty,Price,Market Value\nAAA,10,40 USD,400 USD\nBBB,10,25 GBP,250 GBP\n",
        "Kürzel;Stück;Kurs;Währung;Kurswert;Währung\nAAA;10;40,0;USD;320;GBP\nBBB;10;25;GBP;250;GBP\n",
        "Symbol,Qty,Price,Currency,Value\nAAA,10,40,USD,320\nBBB,10,25,GBP,250\n",
    ],
)
def test_the_figures_show_which_currency_is_whose(write, text):
    np.testing.assert_allclose(stated(write(text)), [[320, 250]] * 2)


@pytest.mark.parametrize(
    "text",
    [
        "Code,Units,Price (pence),Value (£)\nAAA,1000,40,400\n",
        "Code,Units,Price,Value\nAAA,1000,40.00p,£400\n",
        "Code,Units,Price,Currency,Value\nAAA,1000,40,GBP,400\n",
    ],
)
def test_prices_in_pence(write, text):
    np.testing.assert_allclose(stated(write(text)), [[400]] * 2)


def test_the_quantity_is_the_one_that_gives_the_value(write):
    text = (
        "Symbol,Settled Quantity,Traded Quantity,Indicative Price,Market Valuation\n"
        "AAA,5,10,40,400\nBBB,0,8,25,200\n"
    )
    book = read(write(text))[0]
    assert (book.term("quantity").tolist(), book.term("price").tolist()) == ([10, 8], [40, 25])


def test_a_refusal_offers_the_column_that_gives_the_value(write):
    text = "Kód,Piac,Darab,Ár,Érték\nAAA,7,12,40.5,486\nBBB,9,8,25.25,202\nCCC,3,2,1.5,3\n"
    with pytest.raises(
        jr.InputError, match=r"::map=Darab:quantity,Kód:symbol,Ár:price,Érték:market_value$"
    ):
        jr.read_book(write(text))


def test_weights_alone_are_not_given_one_quantity(write):
    with pytest.raises(jr.InputError, match="weights and no quantities") as error:
        jr.read_book(write("Holding,Symbol,Weighting\nA Inc,AAA,60%\nB Inc,BBB,40%\n"))
    assert "::set" not in str(error.value)


def test_a_row_that_adds_up_its_neighbours_is_a_total(write):
    text = "Name,Symbol,Qty,Value\nYhteensä,,,650\nA,AAA,10,400\nB,BBB,10,250\nLoan,,,99\n"
    book, warnings = read(write(text))
    assert len(book) == 2 and "1 row with 13.22% of the market value" in warnings


@pytest.mark.parametrize(
    ("text", "names"),
    [
        ("證券代號,證券名稱,股數,權重(%)\n2330,甲,1000,60\n2317,乙,10,40\n", ["2330", "2317"]),
        ("Identifier,CUSIP,Shares\nAAA,000000AA1,1000\nBBB,000000BB2,10\n", ["AAA", "BBB"]),
        (
            "Name,Ref,Qty\nA,FR0000000001,1000\nTOTAL,FR0000000002,10\n",
            ["FR0000000001", "FR0000000002"],
        ),
        (
            "Ticker,ISIN,Shares,Price,Value\nAAA,,1000,2,2000\n,FR0000000002,10,3,30\n",
            ["AAA", "FR0000000002"],
        ),
        ("Fund Name,Issuer Name,Basket Shares\nF,A Inc,1000\nF,B Inc,10\n", ["A Inc", "B Inc"]),
        (
            "ISIN,IE0000000001\nShares In Issue,500\n\nParts,ISIN,Basket Shares\n"
            "A,US0000000001,1000\nB,US0000000002,10\n",
            ["US0000000001", "US0000000002"],
        ),
    ],
)
def test_each_share_goes_by_its_best_name(write, text, names):
    book = read(write(text))[0]
    assert (book.underlyings.tolist(), book.term("quantity").tolist()) == (names, [1000, 10])


def test_a_short_options_price_may_carry_its_sign(write):
    book = read(write("Symbol,Quantity,Mark\nAAA   250620C00040000,-1,-2.5\n"))[0]
    assert values(book, jr.read_history(prices=PRICES, rate=0.04).market()) == pytest.approx(-250)


def test_a_column_of_sides_counts_under_any_header(write):
    assert read(write("Symbol,Sens,Qty\nAAA,Long,5\nBBB,Short,7\n"))[0].term(
        "quantity"
    ).tolist() == [5, -7]
    assert read(write("Symbol,Group,Qty\nAAA,S,5\nBBB,S,7\n"))[0].term("quantity").tolist() == [
        5,
        7,
    ]


def test_several_exchanges_need_their_currencies(write):
    text = "Symbol,Qty\nAAA,5\nBBB US,1\nBRK.B,1\n"
    assert read(write(text))[1] == ""
    assert "::set=currency:USD" in read(path := write(text + "CCC.PR,7\n"))[1]
    assert read(f"{path}::set=currency:USD")[1] == ""


@pytest.mark.parametrize(
    ("row", "kind"),
    [
        ("HIZ8 Index,,,3,,", "futures"),
        (",SOME INDEX SWAP,US0000000009,40,27,1080", "futures"),
        (",SOME BASKET,BASKET9,40,27,1080", "lack of a symbol"),
        (",BBB INC,XS0000000001,200000,,195000", "bonds"),
        (",TREASURY BILL,US0000000009,15000,,20679", "bonds"),
        ("TR27,4¼% Gilt 2027,,3447,0.99,3412", "bonds"),
    ],
)
def test_what_only_looks_like_a_share_is_left_out(write, row, kind):
    book, warnings = read(write(f"Ticker,Name,ISIN,Shares,Price,Value\nAAA,A,,10,40,400\n{row}\n"))
    assert len(book) == 1 and f"1 for {kind}" in warnings


def test_inspect_offers_a_book_for_positions_under_unknown_headers(write, cli):
    rows = "".join(
        f"{DAY},{x},{n},{p},{n * p}\n" for x, n, p in (("AAA", 3, 4.5), ("BBB", 8, 2.25))
    )
    out = cli("inspect", write("Számla,A1\nÜgyfél,7\n\nNap,Kód,Darab,Ár,Érték\n" + rows)).out
    book = read(shlex.split(out.partition("the file as ")[2].splitlines()[0])[0])[0]
    assert (book.ids.tolist(), book.term("quantity").tolist()) == (["AAA", "BBB"], [3, 8])


def test_a_name_that_was_cut_inside_a_character_is_read_once_the_encoding_is_given(tmp_path):
    rows = "".join(f"甲乙丙丁\t60000{n}\t100\n" for n in range(6))
    cut = "证券名称\t证券代码\t参考持股\n".encode("gbk") + rows.encode("gbk").replace(
        b"\xa1\t", b"\t", 1
    )
    (path := tmp_path / "held.xls").write_bytes(cut)
    book, warnings = read(f"{path}::encoding=gbk")
    assert book.term("quantity").tolist() == [100] * 6 and "row 2 is not all text" in warnings
    with pytest.raises(jr.InputError, match="with another name"):
        jr.read_book(f"{path}::encoding=ascii")


def test_a_dollar_is_the_one_that_a_column_or_the_user_names(write):
    path = write("Symbol,Qty,Price,Currency\nAAA,1,$40,CAD\nBBB,1,£25,GBP\n")
    assert read(path)[0].currencies.tolist() == ["CAD", "GBP"]
    assert read(f"{path}::set=currency:EUR")[0].currencies.tolist() == ["EUR", "EUR"]


def test_a_sector_may_say_cash_and_names_are_of_no_exchange(write):
    text = "Name,Industry Name,Shares\nA + CO,Tools,5\nB INC,Banks,7\nSTIF,Cash Equivalent,900\n"
    book, warnings = read(write(text))
    assert len(book) == 2 and "1 for cash" in warnings and "exchanges" not in warnings


@pytest.mark.parametrize(
    ("row", "kind"),
    [
        ("91282ZZZ1,TREAS NTS SER A-2034 1.75% 01/15/2034,,,10000,97,10400", "bonds not worth"),
        ("00000ZZZ1,OBX TRUST 2025-NQM5,5.5,03/25/2065,10000,99,9900", "mortgage"),
        ("00000ZZZ1,FEDERAL MORTGAGE CORP,5,05/01/2055,6701.17,100,6701.17", "mortgage"),
    ],
)
def test_a_principal_that_moves_shows_in_the_figures_or_the_name(write, row, kind):
    plain = "00000ZZZ2,FEDERAL HOME LOAN BANK,5,03/15/2030,10000,99,10140"
    book, warnings = read(write(f"CUSIP,Name,Coupon,Maturity,Par,Price,Value\n{plain}\n{row}\n"))
    assert book.ids.tolist() == ["00000ZZZ2"] and f"1 for {kind}" in warnings


def test_a_foreign_bonds_value_is_no_sign_of_indexing(write):
    text = (
        "ISIN,Coupon,Maturity,Par,Price,Value,Currency\nUS0000000001,5,2030-03-15,100,99,99,USD\n"
        "DE0000000001,2,2030-03-15,100,99,109,EUR\n"
    )
    assert read(write(text))[0].currencies.tolist() == ["USD", "EUR"]


def test_a_value_that_is_quantity_times_price_gives_its_currency(write):
    text = "Symbol,Cantidad,Precio,Valor local\nAAA,2,40,USD 80\nBBB,1,25,EUR 25\n"
    assert read(write(text))[0].currencies.tolist() == ["USD", "EUR"]


def test_a_word_for_a_count_inside_a_header_is_offered(write):
    with pytest.raises(jr.InputError, match=r"::map=Gesamtanzahl:quantity$"):
        jr.read_book(write("Symbol,Depot,Gesamtanzahl\nAAA,71,12.5\nBBB,92,8.25\nCCC,33,2\n"))


def test_a_share_is_no_bond_for_its_rate_of_exchange(write):
    text = """ISIN,Security Name,Currency,Shares,Local Price,Base Market Value
US0000000001,Aaa Inc,USD,150,200,30000
INE000A00001,Bbb Ltd,INR,1250,900,12375
INE000A00002,Ccc Ltd,INR,310,1500,5115
CNE1000019P8,Ddd Co,CNY,566500,9.43,774037
Unassigned,Euro,EUR,2000,1,2380
Unassigned,EMINI S&P MAR26,USD,5,342550,1712750
"""
    book, warnings = read(write(text))
    assert book.types.tolist() == ["stock"] * 4
    assert "1 for cash ('Euro' in row 6); 1 for lack of a symbol" in warnings


def test_a_contract_is_no_share_whatever_its_multiplier(write):
    text = """Financial Instrument,Position,Last,Market Value,Symbol
AAA,200,C4.39,878,AAA
BBB CFD,-20,98.00,-1960,BBBn
ES Jun19'20 @GLOBEX,3,2910.75,436650,ESM0
ESTX50 @DTB,1,2879.00,28843,FESX
GC FOP (OG) Jun'20 1670 PUT @NYMEX,1,C13.00,1336,OGM0 P1670
"""
    book, warnings = read(write(text))
    assert (book.ids.tolist(), book.term("price").tolist()) == (["AAA"], [4.39])
    for part in ("2 for futures", "1 for derivatives", "1 for options"):
        assert part in warnings


def test_a_lot_with_no_date_is_part_of_its_position(write):
    text = "Symbol,Last Price,Quantity,Value\nAAA,2.7,100,270\n--,2.7,100,270\nBBB,4,10,40\n"
    book, warnings = read(write(text))
    assert (book.term("quantity").tolist(), warnings) == ([100, 10], "")


def test_several_quantities_are_refused_with_the_option(write):
    path = write("Symbol,Quantity Available,Quantity Long Term,Pledged\nAAA,800,0,5\nBBB,48,48,0\n")
    with pytest.raises(jr.InputError, match="'Quantity Available', 'Quantity Long Term'") as caught:
        read(path)
    option = shlex.split(str(caught.value).rpartition(" like ")[2].rstrip("."))[0]
    book, warnings = read(option)
    assert book.term("quantity").tolist() == [800, 48] and "'Pledged' is not used" in warnings


def test_a_linker_with_a_plain_name_shows_in_its_yield(write):
    text = "Security,Par Value,Price,Market Value\n"
    text += "UST 4.125% 01/15/2035,1000,100,1000\nUST 1.875% 01/15/2035,1000,99,990\n"
    book, market = read(write(text))[0], jr.read_history(rate=0.04).market(DAY)
    with pytest.warns(jr.JaxriskWarning, match=r"1 trade .UST 1.875%.*a point below the curve"):
        jr.value(book, market)


def test_a_name_shows_a_strike_to_be_in_thousandths(write):
    text = "Symbol,Name,Quantity,Market Value\nAAA250620P45500,AAA 250620 45.50P,-1,-450\n"
    text += "NDX250620C17800,NDX 250620 17800C,1,900\n"
    assert read(write(text))[0].term("strike").tolist() == [45.5, 17800]


def test_a_future_on_a_bond_is_no_bond_and_several_funds_get_a_warning(write):
    text = """Fund Ticker,CUSIP,Description,Coupon,Maturity,Par Value/Contracts,Market Value
FFF,91282CAA1,U S TREASURY NOTE,4.000,02/15/2034,5000,4880
FFF,TYM500006,US 10YR NOTE (CBT)JUN25,0,06/18/2025,250,0
GGG,91282CAA1,U S TREASURY NOTE,4.000,02/15/2034,1000,976
"""
    book, warnings = read(write(text))
    assert book.term("notional").tolist() == [5000, 1000]
    assert "1 for derivatives" in warnings and "adds up 2 funds: FFF, GGG" in warnings


def test_a_floater_among_named_bonds_is_no_share_and_a_total_may_have_a_quantity(write):
    text = """,Security ID,Description,Shares/Par,Price,Market Value
,BAAAAA1,AAA 4 5/8 06/23/26,2000,101,2020
,BAAAAA2,BBB 5 02/16/30,3000,100,3000
,BAAAAA3,CCC FRN 21MAR2047,1000,98,980
,BAAAAA4,DDD 3 03/19/31,4000,100,4000
Sub Total,,,10000,,10000
"""
    book, warnings = read(write(text))
    assert book.types.tolist() == ["bond"] * 3
    assert "1 row with 9.80% of the market value: 1 for index-linked or floating" in warnings


def test_a_share_with_no_ticker_goes_by_its_code_under_a_title_of_shares(write):
    text = "Equity\nSEDOL,Holdings,Ticker,Shares\n2000001,Aaa,AAA,5\n2000002,Bbb,---,7\n\n"
    text += "Fixed income\nSEDOL,Holdings,Ticker,Coupon,Face Amount\n2000003,Ccc,---,4,100\n"
    book, warnings = read(f"{write(text)}::table=Equity")
    assert (book.ids.tolist(), warnings) == (["AAA", "2000002"], "")
