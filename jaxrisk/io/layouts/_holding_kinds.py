"""What a row of a fund's or a broker's positions holds, by its class or else by its own evidence."""

import functools
import math
import re
from typing import NamedTuple

from jaxrisk.io.layouts._bond_names import EITHER_ORDER
from jaxrisk.io.layouts._contracts import MONTHS, option_terms
from jaxrisk.io.layouts._export_columns import ISIN
from jaxrisk.io.tables._cells import tidy
from jaxrisk.io.tables._dates import readings
from jaxrisk.io.tables._sections import is_figure

HELD = "stock", "bond", "option"
TOTAL, _CASH, _BILL, _FUTURES = "total", "cash", "bill", "futures, forwards and swaps"
UNCOUNTED, _UNREAD = "lack of a quantity", "derivatives whose terms cannot be read"
FACTORED = "bonds not worth their face times their price, as if index-linked or paid down"
_LINKED, _POOLED = "index-linked or floating bonds", "mortgage and asset-backed bonds"
# The first that matches counts. An account's type, like Margin, says nothing of what it holds.
_CLASSES = {
    "": r"^(margin|short|long|other|n/?a|-*)$",
    _CASH: r"^(?!.*(fixed income|bond)).*cash|money market|"
    r"\bmmf\b|core account|geldmarkt|liquidit|monétaire|contanti|efectivo|espèces|[現现]金|預り金",
    _FUTURES: r"futur|期[貨货]|先物|^fut$|forward|^fx$|forex|swap|derivat|^cfd|^fop$",
    _LINKED: r"index.?linked|inflation|\btips\b|floating|\b(frn|flt|vrn|variable|(?<!home )loans?)\b",
    _POOLED: r"\b(mbs|abs|cmbs|cmo|clo|tba)\b|pass.through|(mortgage|asset).backed|securitized",
    "option": r"option|warrant|^opt$|^(call|put)s?$",
    _BILL: r"\bbills?\b|\bstrips?\b|zero",
    "stock": r"equit|stock|^stk$|share|common|preferred|fund|\b(et[fpnc]|reit|[ag]dr)s?\b|"
    r"\blisted (property|infrastructure)|aktie|azion|action|acci|aç[ãõ]|aandel|aksje|fond|株式|股票|投資信託",
    "bond": r"bond|\bdebt\b|debenture|"
    r"fixed income|conventional|\bnotes?\b|treasur|gilt|anleihe|renten|obb?liga|"
    r"[債债]|^(corporate|government|sovereign|municipal|agency)s?$",
}
_TOTAL = re.compile(
    r"\b(sub)?(total[est]?|totaal)$|summe$|[合總总小][計计]$|^(grand )?totals? (of|for|\()|^sub.?totals?\b|"
    r"^pending activity$",
    re.IGNORECASE,
)
_COUNTED_HEADING = re.compile(r"\D+ \(\d+\)")
# Fidelity marks the fund that holds an account's cash with two stars. Money funds' tickers end in XX.
_CASH_SYMBOL = re.compile(r"(?i:^cash ?[(&]|^cash and|^cash_|\bcash$)|\*\*$|^[A-Z]{3}XX$")
_CASH_NAME = re.compile(
    r"^(\w+ )?cash$|^cash\b(?! america| converters)|\bcash (fund|reserves?|collateral|sweep|balance)|"
    r"money (market|mkt)|liquidity fund|^u\.?s\.? dollars?$|^[A-Z]{3}/[A-Z]{3}$|"
    r"^(現金|现金|원화예금|원화현금)",
    re.IGNORECASE,
)
_CURRENCY_NAME = re.compile(
    r"([a-z.]+ ){0,3}(dollars?|euros?|pounds?( sterling)?|sterling|francs?|yen|yuan|renminbi|won|"
    r"kron[ae]r?|koruna|pesos?|rupees?|rupiah|real|rand|baht|ringgit|zloty|forint|lira|shekel|"
    r"dirham|riyal|dinar|ruble)",
    re.IGNORECASE,
)
_CUSIP_OR_ISIN = re.compile(r"\d{3}\w{5}\d|[A-Z]{2}\w{9}\d")
_OPTION_NAME = re.compile(r"^(call|put) .*\d|\d (call|put)s?( @\w+)?$", re.IGNORECASE)
# A root, a month's letter and a year, with that month and year in its name.
_FUTURES_CODE = r"/?\w{1,3} ?[FGHJKMNQUVXZ]\d\d?"
_DELIVERY = rf"({MONTHS})[ ']?\d\d"
_FUTURE = re.compile(
    rf"^{_FUTURES_CODE} (.*{_DELIVERY}|(?-i:Index|Comdty|Curncy))|\bfut(ures?)?\b.*{_DELIVERY}|\bcfd$|"
    r"^(?!.*\b(etf|ucits|fund)\b).*\b(index|return|rate|default|equity) swap\b",
    re.IGNORECASE,
)
_LEAST_BOND_PRICE, _LEAST_PRICE, _MOST_PER_FACE, _PRICE_SLACK = 2, 0.01, 5, 0.5
_LEAST_GEARING = 4
_BOND_NAME = re.compile(r"\d ?%.*(\b20\d\d\b|\d/\d\d)")
_PAPER_NAME = re.compile(r"\b(treasury (bill|note|bond)|t-?bill|commercial paper)", re.IGNORECASE)
_TRANCHE = re.compile(r"(_\d\d|\b20\d\d)-(?!\d\d-|\d{4})\w{1,5}\b")
_AMERICAN = re.compile(r"US\w{9}\d|\d{3}\w{5}\d")
_FUND_NAME = re.compile(r"\b(etf|fund|ucits|index)\b", re.IGNORECASE)
# A currency, or none if any, what a name or a sector says, and the convention that follows.
_MARKETS = (
    ("GBP", r"gilt|^UK[TSR]B?\b|treasury", "UK-GILT"),
    ("", r"gilt|^UK[TSR]B?\b", "UK-GILT"),
    ("USD", r"^(u\.?s\.? |united states )?treas|\btreasur(y|ies)$|^(T|B|UST) \d", "US-TREASURY"),
    ("USD", "", "US-CORPORATE"),
    ("EUR", r"^(?!.*(ital|\bbtp))", "DE-BUND"),
    ("JPY", "", "JGB"),
)


class Holding(NamedTuple):
    """A row's texts and figures. ``stated`` is its class, and ``label`` its first cell."""

    symbol: str
    quantity: str
    name: str
    identifier: str
    sector: str
    coupon: str
    maturity: str
    strike: str
    right: str
    amount: float
    price: float
    value: float
    stated: str
    label: str
    is_lone: bool
    is_remark: bool
    """Whether it is only a phrase and a figure, in a table whose rows have much more."""

    @property
    def option_type(self) -> str:
        return {"c": "call", "p": "put"}.get(self.right[:1].lower(), "")

    @property
    def code(self) -> str:
        return self.identifier or self.symbol

    @property
    def contract(self) -> str:
        """Its symbol or its name, if that spells out an option. So might an ISIN, like CNE1000019P8."""
        is_isin = self.symbol == self.identifier and ISIN.fullmatch(self.symbol)
        return next(filter(option_terms, ("" if is_isin else self.symbol, self.name)), "")

    def is_worth(self, per_unit: float) -> bool:
        """Whether its market value is near its amount times its price times this."""
        expected = abs(self.amount * self.price * per_unit)
        return 0.8 * expected < abs(self.value) < 1.25 * expected

    @property
    def is_near_par(self) -> bool:
        """Whether it is worth about its amount, as money and bonds are, or neither is held."""
        return 0.5 * abs(self.amount) <= abs(self.value) <= 1.3 * abs(self.amount)

    @property
    def is_at_its_price(self) -> bool:
        """Whether a bond is worth its face times its price, give or take its interest. So if unknown."""
        coupon = re.match(r"[\d.]*\d", self.coupon.replace(",", "."))
        years = 0.5 if _AMERICAN.fullmatch(self.code) else 1.0
        accrued = years * (float(coupon[0]) if coupon and coupon[0].count(".") < 2 else 0)
        accrued *= 100 if 0 < accrued < 0.25 * years and "%" not in self.coupon else 1
        gap = 100 * self.value / (self.amount or math.nan) - self.price
        return not (gap < -_PRICE_SLACK or gap > accrued + _PRICE_SLACK)

    def with_terms(self, coupon: str, maturity: str) -> "Holding":
        """Those of its name, unless it has its own or is priced by the piece, like a share."""
        is_by_piece = self.is_worth(1) or abs(self.value) > _MOST_PER_FACE * abs(self.amount)
        if not maturity or self.maturity or self.stated not in ("", "bond", _BILL) or is_by_piece:
            return self
        coupon = coupon and (self.coupon or coupon)
        return self._replace(coupon=coupon, maturity=maturity, stated="bond")


@functools.lru_cache(1024)
def class_named(text: str, unknown: str | None = None) -> str:
    plain = tidy(text)
    found = (name for name, pattern in _CLASSES.items() if re.search(pattern, plain, re.IGNORECASE))
    return next(found, f"the class {text!r}" if unknown is None else unknown)


def class_of_heading(text: str, above: str) -> str:
    """One that names no class lies under that ``above``. An account's name may hold any word."""
    is_account = re.search(r"\d{3}|(?<!core )account", text, re.IGNORECASE)
    return "" if is_account else class_named(text, above)


def _is_cash(one: Holding) -> bool:
    if one.symbol.upper() == "CASH" and one.name[:1].isalpha():  # It is also a bank's ticker.
        return bool(_CASH_NAME.search(one.name))
    is_named = one.stated != "stock" and any(map(_CASH_NAME.search, (one.name, one.label)))
    # A balance goes by its currency's name, with that currency's code or with no symbol.
    is_balance = len(one.symbol) in (0, 3) and bool(_CURRENCY_NAME.fullmatch(one.name))
    is_coded = one.coupon or (one.symbol and not re.search("[a-z] | [a-z]", one.symbol))
    # Pennies of a thing that is priced at exactly 1 are money.
    is_swept = one.price == 1 and one.amount % 1 > 0 and not one.stated
    return (
        is_named
        or is_swept
        or (is_balance and one.stated != "stock")
        or bool(_CASH_SYMBOL.search(one.symbol))
        or (not is_coded and abs(one.amount - one.value) < 1e-3 * abs(one.value))
    )


def _seems_a_bond(one: Holding) -> bool:
    """By its coupon, its figures or its name."""
    # A share that is quoted in pence is also worth a hundredth of its price, but has no such code.
    is_coded = _CUSIP_OR_ISIN.fullmatch(one.symbol or one.identifier)
    is_face = one.is_near_par and not one.is_worth(1) and not one.amount % 1000
    is_paper = not one.symbol.isalpha() and not one.is_worth(1) and _PAPER_NAME.search(one.name)
    is_called_one = not _FUND_NAME.search(one.name) and (is_paper or _BOND_NAME.search(one.name))
    return bool(one.coupon or (is_coded and (one.is_worth(0.01) or is_face)) or is_called_one)


def _kind_of_bond(one: Holding) -> str:
    described = class_named(one.sector, ""), class_named(one.name, "")
    for kind in (_LINKED, _POOLED):
        if kind in described:
            return kind
    # American bonds come in whole dollars, until they are paid down.
    if _TRANCHE.search(one.name) or (one.amount % 1 > 0 and _AMERICAN.fullmatch(one.code)):
        return _POOLED
    if not (one.maturity and (one.coupon or _BILL in (one.stated, *described))):
        return "bonds with no coupon or maturity"
    if one.maturity == EITHER_ORDER:
        return "bonds whose maturity needs ::date-order=dmy or mdy"
    if one.price < _LEAST_BOND_PRICE:
        return "bonds in default"
    return _UNREAD if one.value == 0 and one.amount else "bond"


def _is_total(one: Holding) -> bool:
    """Or a heading, or a lot, which goes under its position by the day on which it was bought."""
    is_unnamed = not (one.symbol or one.name)
    if _TOTAL.search(one.symbol) or (not one.symbol.isdigit() and readings(one.symbol)):
        return True
    if (is_unnamed or not one.quantity) and _TOTAL.search(one.label):
        return True
    return not one.quantity and bool(
        (one.is_lone and (" " in one.label or one.stated))
        or (not one.symbol and _COUNTED_HEADING.fullmatch(one.label))
        or (is_figure(one.label) and is_unnamed and not one.stated)
    )


def kind_of(one: Holding) -> str:
    """One of ``HELD``, ``TOTAL``, or what it is that cannot be priced."""
    if _is_total(one):
        return TOTAL
    if (one.stated or class_named(one.sector, "")) == _CASH or _is_cash(one):
        return _CASH
    if one.stated not in ("", _BILL, *HELD):
        return one.stated
    if one.is_remark:
        return "no more than a phrase and a figure"
    if not one.quantity:
        return UNCOUNTED
    is_spelt_out = not one.coupon and one.stated not in ("bond", _BILL) and one.contract
    if is_spelt_out or (one.strike and one.maturity and one.option_type):
        return "option"
    is_named_as_option = any(map(_OPTION_NAME.search, (one.name, one.symbol)))
    if one.stated == "option" or (not one.stated and is_named_as_option):
        return "options whose terms cannot be read"
    if _FUTURE.search(f"{one.symbol} {one.name}".strip()):
        return _FUTURES
    is_fund = one.symbol.isalpha() or _FUND_NAME.search(one.name)
    if one.stated == "bond" and not one.maturity and one.is_worth(1) and is_fund:
        return "stock"  # A fund of bonds.
    if one.stated in ("bond", _BILL) or (not one.stated and _seems_a_bond(one)):
        return _kind_of_bond(one)
    is_worthless = one.value == 0 and abs(one.amount * one.price) > 1
    if not one.stated and (one.strike or one.maturity or is_worthless):
        return _UNREAD
    is_geared = abs(one.value) > _LEAST_GEARING * abs(one.amount * one.price) > 0
    if not one.stated and is_geared and one.price > _LEAST_PRICE:
        return (
            "derivatives, lots or other currencies, as the value is many times quantity times price"
        )
    is_listed = ISIN.fullmatch(one.identifier) and not one.is_near_par
    is_identified = one.identifier and one.price != 1 and (one.stated or is_listed)
    return "stock" if one.symbol or is_identified else "lack of a symbol"


def market_of(one: Holding, currency: str) -> str:
    """The convention that a bond most likely has, or empty text."""
    currency = currency or "USD" * bool(_AMERICAN.fullmatch(one.code))
    if currency == "USD" and re.match("(US)?912[78]", one.code):
        return "US-TREASURY"
    fitting = (
        convention
        for own, pattern, convention in _MARKETS
        if own == currency.upper() and re.search(pattern, f"{one.name} {one.sector}", re.IGNORECASE)
    )
    return next(fitting, "")
