"""The manual's examples, run in a folder that holds the demo's files."""

import re
import shlex
from pathlib import Path

import pytest

from jaxrisk.cli._demo_data import demo_files

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


def commands(page):
    text = "".join(blocks(page, "sh")).replace("\\\n", " ")
    if market := re.search(r'^market="(.*?)"', text, re.S | re.M):
        text = text.replace("$market", " ".join(market[1].split()))
    return [
        shlex.split(line, comments=True)
        for line in re.findall(r"^(?:scripts/run|jaxrisk) (.*)", text, re.M)
    ]


@pytest.fixture
def samples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("sample").mkdir()
    for name, text in demo_files().items():
        Path("sample", name).write_bytes(text.encode())


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
@pytest.mark.slow
def test_python_examples_run(page, samples):
    names = {}
    exec("\n".join(blocks(page, "python")), names)
    assert len(names) > 2


@pytest.mark.parametrize("page", [p for p in PAGES if commands(p)], ids=lambda p: p.name)
@pytest.mark.slow
def test_commands_run_or_lack_only_the_readers_own_files(page, samples, cli):
    for words in commands(page):
        outcome = cli(*words)
        own_files = any(
            word.endswith((".csv", ".json")) and "sample/" not in word for word in words
        )
        assert outcome.code == 0 or (own_files and "cannot be read" in outcome.err), outcome.err


def test_links_lead_somewhere():
    for page in PAGES:
        for file, anchor in re.findall(
            r"\]\(([\w./-]*)(?:#([\w-]+))?\)", page.read_text(encoding="utf-8")
        ):
            target = page.parent / file if file else page
            assert target.exists(), (page.name, file)
            if anchor:
                titles = re.findall(r"^#+ (.*)", target.read_text(encoding="utf-8"), re.M)
                slugs = [
                    re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles
                ]
                assert anchor in slugs, (page.name, file, anchor)
