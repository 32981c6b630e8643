"""Evidence for an auditor: autodiff against other methods, and results against published ones."""

from jaxrisk.validation._reproduce import reproduce
from jaxrisk.validation._verify import verify

__all__ = ["reproduce", "verify"]
