"""Greeks and value at risk."""

from jaxrisk.risk._cash_flows import cash_flows
from jaxrisk.risk._mapping import mapping_weight
from jaxrisk.risk._result import ValueAtRisk
from jaxrisk.risk._value import value
from jaxrisk.risk._var import value_at_risk

__all__ = ["ValueAtRisk", "cash_flows", "mapping_weight", "value", "value_at_risk"]
