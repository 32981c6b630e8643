import subprocess
import sys

import pytest

from tests import interface

FILES = {
    "a book": "id,type,Nominal,start,maturity,coupon,desk\nA,bond,1e6,15/01/2024,03/01/2030,4%,x\n",
    "an option chain": "expiry,strike,call,put\n2024-03-22,100,1,1\n",
    "CDS spreads": "date,name,recovery,5Y\n2024-03-15,A,40%,80\n",
    "a curve": "date,1Y,10Y\n2024-03-15,4.5,4.2\n",
    "fixings": "date,SOFR\n2024-03-15,5.3\n",
    "prices": "date,0050,2330\n2024-03-15,150,750\n",
    "exchange rates": "Date,USD,JPY,\n2024-03-15,1.1,160,\n",
    "a table": "scenario,shares\ncrash,-25%\n",
}


@pytest.mark.parametrize("kind", FILES)
def test_it_says_what_a_file_is_taken_for(cli, write, kind):
    assert cli("inspect", write(FILES[kind])).out.startswith(f"Taken for  {kind}")


@pytest.mark.parametrize(
    "text",
    [
        "date,tenor,strike,vol\n2024-12-31,2Y,4.5%,24%\n",
        "date,tenor,3%,4%\n2024-12-31,2Y,25%,24%\n",
        "id,date,fixed_rate\nS1,2026-03-19,4.25%\n",
        "underlying,date,amount\nA,2025-03-14,0.85\n",
    ],
)
def test_other_dated_tables_are_not_taken_for_histories(cli, write, text):
    assert cli("inspect", write(text)).out.startswith("Taken for  a table")


def test_it_shows_how_a_history_is_read(cli, write):
    rows = "".join(f"{day}.03.2024;4,5;420;-0,3\n" for day in (13, 14, 15, 28))
    path = write(f"Made-up yields\n\nDate;1Y;10Y (bp);10Y-1Y\n{rows}", encoding="utf-16")
    facts = cli("inspect", path, "--json").json
    assert (facts["form"], facts["header_row"]) == ("text in utf-16, split at semicolons", 3)
    assert facts["used"] == [{"name": "1Y", "unit": "percent"}, {"name": "10Y (bp)", "unit": "bp"}]
    assert facts["left_out"] == ["10Y-1Y"]
    assert facts["dates"]["spacing"] == "daily"
    assert facts["dates"]["gaps"] == [{"after": "2024-03-15", "before": "2024-03-28", "days": 13}]
    assert facts["last_rows"][-1] == {"date": "2024-03-28", "1Y": 0.045, "10Y": 0.042}
    assert "13 days after 2024-03-15" in cli("inspect", path).out
    assert cli("inspect", path, "--as", "fixings").out.startswith("Taken for  fixings")


def test_it_shows_a_books_cells_as_they_are_parsed(cli, write):
    facts = cli("inspect", write(FILES["a book"]), "--json").json
    assert facts["last_rows"] == [
        {"id": "A", "type": "bond", "notional": 1e6, "start": "2024-01-15"}
        | {"maturity": "2030-01-03", "coupon": 0.04}
    ]
    assert facts["left_out"] == ["desk"]


def test_it_needs_no_jax(write):
    paths = [str(write(text, f"{n}.csv")) for n, text in enumerate(FILES.values())]
    program = (
        "import sys; from jaxrisk.cli._app import app\n"
        f"for path in {paths}: assert not app(['inspect', path], standalone_mode=False)\n"
        "assert not {'jax', 'pandas'} & sys.modules.keys()"
    )
    subprocess.run([sys.executable, "-c", program], check=True, capture_output=True)


def test_its_list_of_book_columns_is_the_products():
    stored = interface.BOOK_COLUMNS.read_text(encoding="utf-8")
    assert stored == interface.book_columns(), "Run python -m tests.interface."
