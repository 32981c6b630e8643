"""jaxrisk reproduce"""

import math

import typer

from jaxrisk.cli._options import OutputOptions
from jaxrisk.cli._output import Result, emit, records
from jaxrisk.cli._tables import MOST_ROWS, Section

_FURTHEST = 12


def reproduce(output: OutputOptions) -> None:
    """Published figures beside the ones computed here."""
    from jaxrisk import validation

    results = validation.reproduce()
    failures = int((~results["passed"]).sum())
    formats = {"published": ",.11g", "corrected": ",.10g", "computed": ",.11g"}
    miss = (
        results["computed"] - results["corrected"].fillna(results["published"])
    ).abs() / results["tolerance"]
    sections: list[Section | str] = []
    for source, rows in results.groupby("source", sort=False):
        if len(rows) > MOST_ROWS:
            source += f" (the {_FURTHEST} furthest of {len(rows)}; --out and --json give them all)"
            rows = rows.loc[miss[rows.index].fillna(math.inf).nlargest(_FURTHEST).index]
        sections.append(
            Section(source, rows[["name", *formats, "status", "note"]], formats=formats)
        )
    verdict = f"{failures} of {len(results)} figures FAILED." if failures else "All figures agree."
    result = Result(
        "A known misprint is compared with its corrected figure",
        [*sections, verdict],
        lambda: {"passed": not failures, "results": records(results)},
        {"results": results},
        answer=verdict,
    )
    emit(output, result)
    raise typer.Exit(1 if failures else 0)
