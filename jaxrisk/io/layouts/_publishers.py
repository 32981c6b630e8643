"""What is known about each publisher's files. To add one, add a row.

Header words and codes count in any file. The other fields count where ``mark`` is found.
"""

import functools
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from jaxrisk.io.layouts._languages import WORDS
from jaxrisk.io.tables._cells import Cell, as_text, key_of
from jaxrisk.io.tables._numbers import split_unit

SWAP_RATE = "swap rate"


class Code(NamedTuple):
    """A series' code. Its group ``years`` holds a tenor, in 1/``per_year`` years.

    A group ``months`` adds 1 to 11 of those, as the letters A to K. A group ``weeks`` counts those.

    ``says`` describes the series in plain words, and ``name`` is a template for its name.
    """

    pattern: str
    says: str = ""
    name: str = ""
    per_year: int = 1


class Publisher(NamedTuple):
    name: str
    mark: str = "(?!)"
    """A pattern for the header, or the rows around it, joined by bars."""
    words: Mapping[str, str] = {}
    """For each role that a column can have, its headers, the preferred first."""
    codes: tuple[Code, ...] = ()
    unit: str = ""
    zero_is_blank: bool = False
    sign_is_a_flag: bool = False
    has_empty_rows: bool = False
    """Whether it lists names for which it has no quote."""
    counter_currency: str = ""
    """A column headed by a currency holds its units for one of these."""
    calendar: str = ""
    """That of an exchange whose contract months end on their third Wednesday."""
    settlement: str = ""
    kind: str = ""
    """The compounding of its curves, unless they say that they are of par yields."""
    terms: Mapping[str, str] = {}
    """Those that all its bonds have."""
    in_chains: Mapping[str, str] = {"timestamp": "date", "symbol": "underlying"}
    """The roles of headers that mean other things elsewhere. An empty role is none."""
    strike_scale: float = 1.0
    lists_saturdays: bool = False
    """Whether an expiry may be the Saturday after an option's last price, as until 2015."""


USUAL = Publisher(
    "",
    words={
        "date": "date,dates,datetime,timestamp,day,time,datum,as of,as of date,observation date,"
        "effective date,valuation date,curve date,business date,reference date,"
        "trade date,fixing date,time period,日期,年月日,交易日期,資料日期,日付,基準日",
        "name": "ticker,symbol,name,underlying,code",
        "key": "series,series id,index,curve,curve name,security,instrument",
        "qualifier": "currency,ccy",
        "tenor": "tenor,maturity,term,tenure,ttm",
        "years": "years,tenor years,term years,maturity years,year,year fraction,tenor year,tenor yrs,"
        "maturity yrs,years to maturity",
        "months": "months,tenor months,term months,maturity months",
        "days": "days,tenor days,term days",
        "maturity": "maturity,maturity date,end date,pillar,pillar date",
        "bid": "bid,bid rate,px bid",
        "ask": "ask,offer,ask rate,px ask",
        "mid": "mid,mid rate,px mid",
        "close": "close,close last,closing price,close price,last,px last,price,value,rate,"
        "收盤價,收盘价,收盤,收盘",
        "value": "value,rate,yield,fixing,zero rate,spot rate,par yield,par rate,mid",
        "adjusted": "adj close,adjusted close,close adj",
        "split": "split coefficient,stock splits,splits,split,split ratio,split factor",
        "bar": "open,high,low,volume",
        "recovery": "recovery,recovery rate",
        "spread": "spread,par spread,cds spread",
        "held id": "id,trade id,deal id",
        "held symbol": "option symbol,option code,occ symbol,contract symbol,symbol,ticker,instrument,"
        "issuer ticker,holding ticker,ticker symbol,symbol cusip,symbol isin,"
        "stock ticker,stock symbol,stock code,security symbol,security ticker,trading symbol",
        "held identifier": "isin,isin code,cusip,identifier,security identifier,sedol",
        "held name": "name,description,security name,security description,company,holdings,"
        "company name,stock name,holding name,investment name,security,product",
        "held type": "type,trade type,asset class,security type,asset category,asset type,"
        "instrument type,sec type,asset classification",
        "held class": "class,category,asset group",
        "held sector": "sector",
        "held quantity": "quantity,qty,qty quantity,position,shares,shares held,units,"
        "number of shares,units held,shares par value,nominal",
        "held notional": "notional,par value,par,face value,face amount,principal amount",
        "held price": "mark,mark price,market price,clean price,price,last price,last,close price,"
        "share price,closing,ltp,current price,current market price,closing price",
        "held market_value": "market value,mkt val market value,mark value,position value,"
        "current value,ending value,total value,value,cur val,value at market price",
        "held weight": "weight,weighting,weightings,% of funds,% of net assets,percent of assets,% to nav",
        "held coupon": "coupon,coupon rate,cpn",
        "held yield": "yield,ytm",
        "held maturity": "maturity,maturity date,end date,expiry,expiry date,expiration,"
        "expiration date,exp,exp date,redemption date",
        "held start": "start,accrual date,dated date",
        "held underlying": "underlying,underlying symbol",
        "held strike": "strike,strike price",
        "held right": "right,call put,put call,option type",
        "held exercise": "exercise",
        "held contract_size": "contract size,contract multiplier,lot size,shares per contract,"
        "multiplier,ratio",
        "held currency": "currency,ccy",
        "held local_currency": "market currency,local currency,local ccy,trading currency",
        "chain expiry": "expiry,expiry date,expiration,expiration date,maturity,exdate",
        "chain strike": "strike,strike price",
        "chain type": "type,option type,right,call put,put call,cp,cp flag",
        "chain date": "date,quote date,trade date,quote time,quote datetime",
        "chain settlement": "settlement,settlement time,expiry time",
        "chain minutes": "minutes,minutes to expiry",
        "chain days": "days,days to expiry,dte",
        "chain years": "years,years to expiry,t",
        "chain series": "series,root",
        "chain symbol": "contract symbol,option symbol",
        "chain underlying": "underlying,underlying symbol",
        "chain underlying_price": "underlying price,underlying last,index price,spot,spot price",
        "chain contract_size": "contract size,multiplier,contract multiplier,lot size",
        "chain rate": "rate",
        "chain vol": "implied volatility,implied vol,iv,impl volatility,mid iv,vol",
        "chain forward": "forward",
        "chain bid": "bid,bid price",
        "chain ask": "ask,ask price,offer,best offer",
        "chain price": "price,mid,last,last price,close",
    },
    in_chains={},
)

PUBLISHERS = (
    Publisher(
        "OptionMetrics",
        r"^(?=.*\|strike[^a-z|]*price\|).*\|best[^a-z|]*offer\|",
        # Its root is blank since 2010, and before that differs from strike to strike.
        in_chains={
            "ticker": "underlying",
            "secid": "underlying",
            "symbol": "listed_as",
            "amsettlement": "at_open",
            "amsetflag": "at_open",
            "ssflag": "special",
            "root": "",
        },
        strike_scale=1000.0,
        lists_saturdays=True,
    ),
    Publisher("the Federal Reserve (H.15)", "H15/H15/"),
    Publisher(
        "the Federal Reserve (fitted curves)",
        r"\|(SVEN|TIPS)(P?Y|1?F)\d\d\|",
        codes=(
            Code(r"SVENY(?P<years>\d\d)", "zero-coupon"),
            Code(r"SVENPY(?P<years>\d\d)", "par yield"),
            Code(r"(SVEN|TIPS|BKEVEN)\d?F(?P<years>\d+)", "forward rate"),
            Code(r"TIPSY(?P<years>\d\d)", "real zero-coupon"),
            Code(r"TIPSPY(?P<years>\d\d)", "real par yield"),
        ),
        unit="%",
    ),
    Publisher(
        "FRED",
        r"\|observation_date\|",
        codes=(
            Code(r"T\d+Y(\d+[MY]|FF|IE)M?", "spread"),
            Code(r"DFII(?P<years>\d+)", "real"),
        ),
    ),
    Publisher("the Bank of England", r"\|years:\|", unit="%"),
    Publisher(
        "the ECB",
        r"\|OBS_VALUE\||\|DATE\|TIME PERIOD\|",
        {"key": "key,series key,data type fm", "value": "obs value", "close": "obs value"},
        (
            Code(r"SR_\d+[YM]\w*", "spot rate"),
            Code(r"IF_\d+[YM]\w*", "forward rate"),
            Code(r"PY_\d+[YM]\w*", "par yield"),
            Code(r"EU000A2X2A25\.WT", name="ESTR"),
            Code(r"EXR\.D\.([A-Z]{3})\.([A-Z]{3})\.SP00\.A", name=r"\2\1"),
        ),
        unit="%",
    ),
    Publisher(
        "the ECB (reference rates)",
        r"^\|Date\|USD(\|(?!EUR)[A-Z]{3})+\|+$",
        counter_currency="EUR",
    ),
    Publisher(
        "the Bundesbank",
        r"\|BBSIS\.",
        codes=(Code(r"ZST\.ZI", "zero-coupon"),),
    ),
    Publisher("the Reserve Bank of Australia", r"\|Series ID\|"),
    Publisher(
        "the Bank of Canada (zero-coupon curve)",
        r"\|ZC\d+YR\|",
        codes=(Code(r"ZC(?P<years>\d{3,4})YR", "zero-coupon", per_year=100),),
        unit="decimal",
    ),
    Publisher(
        "the Bank of Canada",
        r"\|OBSERVATIONS\|",
        codes=(Code(r"FX([A-Z]{3}CAD)", name=r"\1"), Code(r"BD\.CDN\.RRB", "real")),
        unit="%",
    ),
    Publisher(
        "ChinaBond",
        "标准期限|曲线名称",
        {
            "tenor": "标准期限说明",
            "years": "标准期限(年),标准期限",
            "value": "收益率",
            "key": "曲线名称,曲线类型",
        },
        unit="%",
    ),
    Publisher("the New York Fed", r"\|Effective Date\|Rate Type\|", {"key": "rate type"}),
    Publisher(
        "CRSP",
        r"\|(PERMNO|(Dly)?PRC)\|",
        {
            "date": "dlycaldt",
            "id": "permno",
            "close": "prc,dlyprc",
            "return": "ret,dlyret",
        },
        zero_is_blank=True,
        sign_is_a_flag=True,
    ),
    Publisher("Tushare", r"\|ts_code\|", {"id": "ts code", "previous": "pre close"}),
    Publisher(
        "NetEase",
        r"\|股票代码\|",
        {"id": "股票代码", "previous": "前收盘", "bar": "开盘价,最高价,最低价"},
        zero_is_blank=True,
    ),
    Publisher(
        "Stooq",
        r"\|Otwarcie\||<TICKER>",
        {"date": "data", "close": "zamkniecie,zamknięcie", "bar": "otwarcie,wolumen"},
    ),
    Publisher(
        "Bloomberg",
        r"\|PX_(LAST|MID)\|",
        {
            "close": "last price,px mid",
            "value": "px last,last price,px mid",
            "bar": "px open,px high,px low",
        },
        (
            Code(
                r"(?:USOSFR|USSO|USSWAP|USSW|EUSA|EESWE|EUSWE|BPSWS|BPSW|JYSO|SFSNT|CDSO|ADSO)"
                r"(?:(?P<weeks>\d)Z|(?=[\dA-K])(?P<years>\d{0,2})(?P<months>[A-K]?))",
                SWAP_RATE,
            ),
            Code(r"([A-Z]{6}) (BGN )?Curncy", name=r"\1"),
        ),
    ),
    Publisher(
        "the US Treasury (corporate and fitted curves)",
        r"\((HQM|TNC|TRC)\)[^|]*Yield Curve",
        unit="%",
        kind="semiannual",
    ),
    Publisher("EIOPA", r"\|Coupon_freq\|", {"years": "main menu"}, unit="decimal", kind="annual"),
    Publisher(
        "Tradeweb",
        r"\|Gilt Name\|",
        {
            "date": "close of business date",
            "id": "isin,cusip",
            "close": "clean price",
            "held name": "gilt name",
        },
        terms={"yield_method": "money-market"},
    ),
    Publisher(
        "Interactive Brokers",
        r"\|(DataDiscriminator|Financial Instrument Description)\|",
        {
            "held symbol": "financial instrument description,financial instrument",
            "held contract_size": "mult",
            "held detail": "data discriminator,level of detail",
            "held currency": "currency primary",
        },
    ),
    Publisher(
        "iShares",
        r"\|(Emittententicker|Ticker dell'emittente)\|",
        {
            "held symbol": "emittententicker,ticker dell'emittente",
            "held name": "nome",
            "held type": "anlageklasse",
            "held sector": "sektor,settore",
            "held quantity": "nominale",
            "held price": "kurs,prezzo",
            "held market_value": "marktwert,valore di mercato",
            "held weight": "gewichtung,ponderazione",
            "held coupon": "kupon,cedola",
            "held maturity": "fälligkeit,scadenza",
            "held local_currency": "marktwährung,valuta di mercato",
        },
    ),
    Publisher(
        "Degiro",
        r"\|Symbool/ISIN\|",
        {
            "held symbol": "symbool isin",
            "held quantity": "aantal",
            "held price": "slotkoers",
            "held market_value": "waarde",
        },
    ),
    Publisher(
        "Markit",
        r"\|DocClause\|",
        {
            "qualifier": "tier,doc clause,running coupon",
            "recovery": "cds assumed recovery,assumed recovery,cds real recovery,real recovery",
        },
        unit="decimal",
        has_empty_rows=True,
    ),
    Publisher(
        "the NSE",
        r"\|LTP\||\|OPTION_TYP\||\|OptnTp\|",
        {
            "chain price": "ltp,cls pric",
            "chain strike": "strike pr,strk pric",
            "chain expiry": "expiry dt,xpry dt",
            "chain type": "option typ,optn tp",
            "chain date": "trad dt",
            "chain underlying": "tckr symb",
        },
    ),
    Publisher(
        "TAIFEX",
        r"到期月份|\|Contract Month",
        {
            "chain date": "交易日期",
            "chain underlying": "契約,contract",
            "chain contract_month": "到期月份(週別),到期月份,contract month(week)",
            "chain expiry": "契約到期日",
            "chain strike": "履約價",
            "chain type": "買賣權",
            "chain bid": "最後最佳買價,best bid",
            "chain ask": "最後最佳賣價,best ask",
            "chain price": "結算價,收盤價",
            "chain session": "交易時段,trading session",
        },
        calendar="TW",
    ),
    Publisher(
        "Deribit",
        r"\|instrument_name\|",
        {
            "chain symbol": "instrument name,instrument",
            "chain bid": "best bid price",
            "chain ask": "best ask price",
            "chain price": "mark price,mark",
            "chain date": "creation timestamp",
            "chain expiry": "expiration timestamp",
        },
        settlement="08:00Z",
    ),
    Publisher(
        "the Taipei Exchange",
        words={
            "issue date": "issuing date",
            "issue tenor": "tenor",
            "issue currency": "currency denomination",
            "issue coupon": "coupon",
            "issue yield": "irr",
            "issue is_callable": "early redemption",
            "issue calls": "non-call period (year) x call frequency (year)",
        },
    ),
    Publisher("", words=WORDS),
)


def publisher_of(cells: Iterable[str]) -> Publisher:
    text = f"|{'|'.join(cells)}|"
    return next((one for one in PUBLISHERS if re.search(one.mark, text, re.IGNORECASE)), USUAL)


@functools.cache
def words(role: str) -> tuple[str, ...]:
    listed = (one.words.get(role) for one in (USUAL, *PUBLISHERS))
    return tuple(key_of(word) for text in listed if text for word in text.split(","))


@functools.cache
def roles_in(kind: str) -> dict[str, str]:
    """Each word's role in one kind of table, such as ``chain``. A role's preferred words come first."""
    listed = (role for one in (USUAL, *PUBLISHERS) for role in one.words)
    own = (role for role in listed if role.startswith(f"{kind} "))
    return {word: role.removeprefix(f"{kind} ") for role in own for word in words(role)}


def places_by_role(roles: Mapping[str, str], keys: Sequence[str]) -> dict[str, list[int]]:
    """The columns that have each role, the preferred first."""
    places: dict[str, list[int]] = {}
    for word in (word for word in roles if word in keys and roles[word]):
        places.setdefault(roles[word], []).extend(at for at, key in enumerate(keys) if key == word)
    return places


@functools.lru_cache(4096)  # Each column of a wide file asks about all the others.
def word_of(header: Cell) -> str:
    return key_of(split_unit(as_text(header))[0])


def columns_for(role: str, header: Iterable[str]) -> list[int]:
    """The columns that have a role, the preferred first."""
    keys = [*map(word_of, header)]
    return [at for word in dict.fromkeys(words(role)) for at, key in enumerate(keys) if key == word]


def role_of(header: str, roles: Iterable[str]) -> str | None:
    return next((role for role in roles if word_of(header) in words(role)), None)


def find_code(texts: Iterable[str]) -> tuple[Code, re.Match[str]] | None:
    found = (
        (code, re.search(rf"(?<![A-Za-z\d])(?:{code.pattern})(?![A-Za-z\d])", text))
        for text in texts
        for publisher in PUBLISHERS
        for code in publisher.codes
    )
    return next(((code, match) for code, match in found if match), None)


def are_swaps(texts: Iterable[str]) -> bool:
    codes = ((text, find_code([text])) for text in texts)
    return any(
        text.endswith(SWAP_RATE) or (code and code[0].says == SWAP_RATE) for text, code in codes
    )


def coded_name(texts: Iterable[str]) -> str:
    return found[1].expand(found[0].name) if (found := find_code(texts)) else ""
