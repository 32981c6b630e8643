"""Where a command runs, and jaxrisk info."""

import dataclasses
from typing import Annotated

from jaxrisk import __version__
from jaxrisk.cli._cache import use_compilation_cache
from jaxrisk.cli._options import OutputOptions, flag, option
from jaxrisk.cli._output import Result, Section, emit


@dataclasses.dataclass
class ComputeOptions:
    """Every command takes these. They act as soon as they are read, before JAX starts."""

    device: Annotated[str | None, option("cpu|gpu", "Default: a GPU if JAX finds one.")] = None
    distributed: Annotated[bool, flag("--distributed", "Join the hosts of a Slurm or MPI job.")] = (
        False
    )
    coordinator: Annotated[
        str | None, option("HOST:PORT", "Join hosts at process 0's address.")
    ] = None
    processes: Annotated[int | None, option("N", "With --coordinator: how many.")] = None
    process_id: Annotated[int | None, option("K", "With --coordinator: this one, from 0.")] = None

    def __post_init__(self) -> None:
        from jaxrisk.numerics._devices import choose_device, require_device
        from jaxrisk.numerics._hosts import join_hosts

        use_compilation_cache()
        if self.device:
            choose_device(self.device)
        hosts = (self.coordinator, self.processes, self.process_id)
        if self.distributed or hosts != (None, None, None):
            join_hosts(*hosts)
        if self.device:
            require_device(self.device)


def info(output: OutputOptions) -> None:
    """The back end, devices, precision and versions."""
    import platform
    from importlib.metadata import version

    import jax
    import pandas as pd

    facts = {
        "backend": jax.default_backend(),
        "devices": [f"{device.device_kind} {device.id}" for device in jax.local_devices()],
        "processes": jax.process_count(),
        "precision": "float64" if jax.config.read("jax_enable_x64") else "float32",
        "cache": jax.config.values["jax_compilation_cache_dir"],
    }
    versions = {"jaxrisk": __version__, "python": platform.python_version()}
    versions |= {
        name: version(name) for name in ("jax", "jaxlib", "numpy", "scipy", "pandas", "optax")
    }
    shown = facts | {"devices": ", ".join(facts["devices"])} | versions
    table = pd.DataFrame({"name": list(shown), "value": [*map(str, shown.values())]})
    emit(
        output,
        Result(
            "This installation",
            [Section("", table)],
            lambda: facts | {"versions": versions},
            {"info": table},
        ),
    )
