"""The names that a user can give to the columns of a list."""

from collections.abc import Sequence

from topologies.basics.text import did_you_mean
from topologies.errors import TopologyError, quoted
from topologies.readers.link_keys import meaning

COLUMNS = (
    *("source", "target", "ignore", "capacity", "loss", "loss_percent"),
    *("delay", "delay_s", "delay_ms", "delay_us"),
    *("rate", "rate_bps", "rate_kbps", "rate_mbps", "rate_gbps"),
    *("length", "length_m", "length_km", "length_mi"),
)
# Whoever names a column has chosen its documented unit. An ignored column has no name.
_AS_KEYS = {"ignore": "", "delay": "delay_ms", "length": "length_km"}


def column_keys(columns: Sequence[str]) -> tuple[str, ...]:
    """The header that a user's column names stand for."""
    if isinstance(columns, str) or not isinstance(columns, Sequence):
        raise TopologyError(f"expected a list of columns, got {quoted(columns)}", key="columns")
    names = [str(name).strip().casefold() for name in columns]
    given = set()
    for name in names:
        if name not in COLUMNS:
            hint = did_you_mean(name, COLUMNS) or f"; the columns are {', '.join(COLUMNS)}"
            raise TopologyError(f"unknown column {quoted(name)}{hint}", key="columns")
        attribute = known.name if (known := meaning(name)) else name
        if attribute in given and name != "ignore":
            raise TopologyError(f"two columns give the {attribute}", key="columns")
        given.add(attribute)
    if not given >= {"source", "target"}:
        raise TopologyError("the columns must include source and target", key="columns")
    return tuple(_AS_KEYS.get(name, name) for name in names)
