"""What a report needs to know about the command that is running."""

import contextvars
import dataclasses
import hashlib
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from jaxrisk import __version__

_OUTPUTS = ("json", "out", "report", "save")


def _is_file(text: str) -> bool:
    return os.path.isfile(text)  # noqa: PTH113  Unlike Path, this never raises on odd text.


@dataclasses.dataclass
class Run:
    command: str
    arguments: Mapping[str, Any]
    warnings: list[str] = dataclasses.field(default_factory=list)

    def provenance(self) -> list[str]:
        """The versions, every setting including defaults, and a hash of each input file."""
        import jax

        settings: list[str] = []
        files: list[str] = []
        for name, value in self.arguments.items():
            if name in _OUTPUTS or value is None or value is False:
                continue
            for text in map(str, value if isinstance(value, list) else [value]):
                settings.append(f"{name.replace('_', '-')} {text}")
                files += filter(_is_file, (text, text.partition("=")[2]))
        hashes = [
            f"{path}: SHA-256 {hashlib.sha256(Path(path).read_bytes()).hexdigest()}"
            for path in dict.fromkeys(files)
        ]
        versions = f"jaxrisk {__version__}, JAX {jax.__version__} on {jax.default_backend()}"
        return [versions, *[f"Settings: {', '.join(settings)}"] * bool(settings), *hashes]


_CURRENT: contextvars.ContextVar[Run] = contextvars.ContextVar("run")
current_run = _CURRENT.get


def start_run(command: str, arguments: Mapping[str, Any]) -> Run:
    _CURRENT.set(run := Run(command, dict(arguments)))
    return run
