"""jaxrisk reproduce"""

import typer

from jaxrisk.cli._options import OutputOptions
from jaxrisk.cli._output import Result, Section, emit, records


def reproduce(output: OutputOptions) -> None:
    """Published figures beside the ones computed here."""
    from jaxrisk import validation

    results = validation.reproduce()
    failures = int((~results["passed"]).sum())
    formats = {"published": ",.10g", "corrected": ",.10g", "computed": ",.9g"}
    sections: list[Section | str] = [
        Section(str(source), rows[["name", *formats, "status", "note"]], formats=formats)
        for source, rows in results.groupby("source", sort=False)
    ]
    verdict = f"{failures} of {len(results)} figures FAILED." if failures else "All figures agree."
    result = Result(
        "A known misprint is compared with its corrected figure",
        [*sections, verdict],
        lambda: {"passed": not failures, "results": records(results)},
        {"results": results},
    )
    emit(output, result)
    raise typer.Exit(1 if failures else 0)
