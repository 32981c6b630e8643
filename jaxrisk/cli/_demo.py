"""jaxrisk demo"""

import contextlib
import shlex
import tempfile
from pathlib import Path
from typing import Annotated, Any

from jaxrisk._errors import InputError, require
from jaxrisk.cli._desk import Desk
from jaxrisk.cli._options import (
    BookOptions,
    FileOptions,
    MarketOptions,
    OutputOptions,
    option,
)
from jaxrisk.cli._output import emit, say
from jaxrisk.cli._run_jobs import results_of
from jaxrisk.cli._value import ValueJob
from jaxrisk.cli._var import VarJob


def _write_inputs(folder: Path) -> None:
    from jaxrisk.cli._demo_data import demo_files

    files = {folder / name: text.encode() for name, text in demo_files().items()}
    try:
        for path, content in files.items():
            require(
                not path.exists() or path.read_bytes() == content,
                f"{path} exists and is not the demo's. Choose another --dir, or move it.",
            )
        folder.mkdir(parents=True, exist_ok=True)
        for path, content in files.items():
            path.write_bytes(content)
    except OSError as error:
        raise InputError(f"{folder} cannot be written: {error.strerror}.") from None


def demo(
    output: OutputOptions,
    keep: Annotated[
        Path | None, option("DIR", "Keep the input files there, as templates.", "--dir")
    ] = None,
) -> None:
    """Values, Greeks and VaR of a small made-up book on simulated data, with a report."""
    with contextlib.ExitStack() as stack:
        folder = keep or Path(stack.enter_context(tempfile.TemporaryDirectory()))
        _write_inputs(folder)
        path = str(folder / "book.csv")
        sources = {"curve": "yields", "prices": "prices", "spreads": "spreads"}
        flags: dict[str, Any] = {
            flag: [str(folder / f"simulated_{name}.csv")] for flag, name in sources.items()
        }
        desk = Desk.read(path, MarketOptions(**flags), BookOptions(), FileOptions())
    values, risk = results_of(desk, {"value": ValueJob(), "var": VarJob()}).values()
    output.report = (
        output.report or (keep or Path(tempfile.mkdtemp(prefix="jaxrisk-"))) / "demo.html"
    )
    emit(
        output,
        values._replace(
            assumptions=f"SIMULATED DATA: a made-up book and history. {values.assumptions}",
            sections=[
                f"On simulated data: {risk.sections[0]}",
                *values.sections,
                risk.assumptions,
                *risk.sections[1:],
            ],
            answer="",
            plots=lambda: [*risk.plots(), *values.plots()],
            as_json=lambda: {"simulated": True, "value": values.as_json(), "var": risk.as_json()},
            tables=values.tables | {f"var_{name}": table for name, table in risk.tables.items()},
        ),
    )
    if keep:
        arguments = shlex.join(
            [path, *(word for flag, (file,) in flags.items() for word in (f"--{flag}", file))]
        )
        say(f"\nFor a whole morning's report: jaxrisk run {shlex.quote(str(folder / 'run.toml'))}")
        say(f"Run it again with: jaxrisk var {arguments}")
    else:
        say("\nTo keep the input files as templates: jaxrisk demo --dir DIR")
