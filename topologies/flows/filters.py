"""Computes what filters drop, and which links may be to blame for pollution."""

from collections.abc import Collection, Mapping

from topologies.building.network import Network


def dropped_shares(
    network: Network, corrupted: Mapping[int, float], filters: Collection[str]
) -> dict[int, float]:
    """The share of each polluted link into a filter that the filter drops.

    `corrupted` gives the share that attackers corrupt. A node that holds a polluted packet mixes it
    into all that it sends, so a filter behind it loses the whole link.
    """
    polluted_nodes: set[str] = set()
    dropped = {}
    for index, link in enumerate(network.links):
        share = 1.0 if link.tail in polluted_nodes else corrupted.get(index, 0.0)
        if share and link.head in filters:
            dropped[index] = share
        elif share:
            polluted_nodes.add(link.head)
    return dropped


def suspects(
    network: Network,
    clean: Collection[int],
    polluted: Collection[int],
    filters: Collection[str],
    *,
    mixes: bool,
) -> list[int]:
    """The links that could have corrupted the packets seen on the `polluted` links.

    A link is cleared if it was seen to be `clean`, or if relays mix and its head is no filter and
    feeds a cleared link. No blame passes back through a filter: only a Byzantine one pollutes.
    """
    feeds_clean: set[str] = set()
    feeds_polluted: set[str] = set()
    found = []
    for index, link in reversed(list(enumerate(network.links))):
        passes_on = link.head not in filters
        if index not in polluted and (
            index in clean or (mixes and passes_on and link.head in feeds_clean)
        ):
            feeds_clean.add(link.tail)
        elif index in polluted or (passes_on and link.head in feeds_polluted):
            feeds_polluted.add(link.tail)
            found.append(index)
    return found[::-1]
