import hashlib
import html
import re
import shlex
import shutil
import subprocess

import pandas as pd
import pytest

from tests.samples import CAP, curve_frame

BROWSER = next(
    filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
)
NAMES = ["<script>document.title='run'</script>", "<img src=x>", "台積電"]


def report(cli, write, ids):
    book = write(pd.DataFrame([CAP] * len(ids)).assign(id=ids).to_csv(index=False), "book.csv")
    curve, page = write(curve_frame(251).to_csv()), book.with_suffix(".html")
    assert cli("var", book, "--curve", curve, "--curve-kind", "zero", "--report", page).code == 0
    return book, page


def test_a_large_book_gives_a_small_page_that_says_how_to_repeat_it(cli, write):
    book, page = report(cli, write, range(3000))
    text = page.read_text(encoding="utf-8")
    assert len(text) < 150_000 and "the 40 largest of 3,000" in text
    assert hashlib.sha256(book.read_bytes()).hexdigest() in text and "seed 0" in text


@pytest.mark.skipif(not BROWSER, reason="needs Chromium")
def test_a_browser_shows_names_as_text(cli, write, tmp_path):
    _, page = report(cli, write, NAMES)
    offline = ("--disable-background-networking", "--host-resolver-rules=MAP * ~NOTFOUND")
    flags = ("--headless", "--no-sandbox", "--disable-gpu", f"--user-data-dir={tmp_path}/profile")
    shown = subprocess.check_output(
        [BROWSER, *flags, *offline, "--dump-dom", page.as_uri()], encoding="utf-8", timeout=120
    )
    assert "<title>jaxrisk var</title>" in shown and "<td>台積電</td>" in shown
    assert "<script" not in shown and "<td>&lt;img src=x&gt;</td>" in shown
    assert shown.count("<img ") == shown.count('src="data:image/svg+xml') == 2


def test_the_command_on_the_page_repeats_the_run(cli, write):
    book = write(pd.DataFrame([CAP]).assign(id="C").to_csv(index=False), "my book.csv")
    curve, page = write(curve_frame(60).to_csv()), book.with_suffix(".html")
    flags = ("--window", 40, "--from", "2024-12-20", "--decay", "--curve-kind", "zero")
    first = cli("backtest", book, "--curve", curve, *flags, "--report", page)
    text = html.unescape(page.read_text(encoding="utf-8"))
    assert re.search(r"</h1>\s*<p>parametric: \d exceptions? in 8 days", text)
    command = re.search(r"<li>jaxrisk (backtest .*?)</li>", text)[1]
    assert cli(*shlex.split(command)).out == first.out != ""
