"""Nodes that drop junk: what is left of the links, and which links may be to blame."""

from collections.abc import Collection, Mapping

from topologies.building.network import Network


def dropped_shares(
    network: Network, corrupted: Mapping[int, float], filters: Collection[str]
) -> dict[int, float]:
    """The share of each polluted link into a filter that the filter drops.

    `corrupted` gives the share that is junk from the start. A node that holds any junk mixes it
    into all that it sends, so a filter behind it loses the whole link.
    """
    holds_junk: set[str] = set()
    dropped = {}
    for index, link in enumerate(network.links):
        share = 1.0 if link.tail in holds_junk else corrupted.get(index, 0.0)
        if share and link.head in filters:
            dropped[index] = share
        elif share:
            holds_junk.add(link.head)
    return dropped


def suspects(
    network: Network,
    clean: Collection[int],
    polluted: Collection[int],
    filters: Collection[str],
    *,
    mixes: bool,
) -> list[int]:
    """The links that could have caused the junk on those seen to be `polluted`.

    A link is cleared if it was seen to be `clean`, or if relays mix and its head is no filter and
    feeds a cleared link. No blame passes back through a filter: if that sends junk, it has turned.
    """
    feeds_clean: set[str] = set()
    feeds_junk: set[str] = set()
    found = []
    for index, link in reversed(list(enumerate(network.links))):
        passes_on = link.head not in filters
        if index not in polluted and (
            index in clean or (mixes and passes_on and link.head in feeds_clean)
        ):
            feeds_clean.add(link.tail)
        elif index in polluted or (passes_on and link.head in feeds_junk):
            feeds_junk.add(link.tail)
            found.append(index)
    return found[::-1]
