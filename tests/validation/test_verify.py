import jax
import pytest

import jaxrisk as jr
from jaxrisk.products import _caplets
from tests.samples import BOND, CAP, book_of, history_of


def test_the_grid_of_extremes_passes(cli):
    report = cli("verify", "--json").json
    formulas = [check for check in report["checks"] if check["against"].startswith("Li")]
    assert report["passed"] and len(formulas) == 8
    assert max(check["error"] for check in formulas) < 1e-10


def test_a_users_book_passes():
    checks = jr.verify(book_of(CAP, BOND), history_of(curve_kind="par").market()).set_index("name")
    assert checks["passed"].all()
    assert checks.loc["caplet theta", "points"] == 19


@pytest.fixture
def broken_black(monkeypatch):
    """Right in value, but a thousandth of its delta is missing."""
    black = _caplets.black

    def broken(forward, *arguments, **options):
        return black(
            0.999 * forward + 0.001 * jax.lax.stop_gradient(forward), *arguments, **options
        )

    monkeypatch.setattr(_caplets, "black", broken)
    jax.clear_caches()
    yield
    jax.clear_caches()


def test_a_broken_pricer_is_caught(cli, broken_black):
    outcome = cli("verify")
    failed = [line.split("  ")[0] for line in outcome.out.splitlines() if " FAILED " in line]
    assert outcome.code == 1
    assert {"caplet reset flow", "floorlet payment flow", "bucketed delta"} <= set(failed)
