"""A gossip transfer starts a peer at each node, and counts what the sinks receive."""

from collections import Counter
from dataclasses import replace

from emulator.coding.filter import secret_matrix
from emulator.planning.gossip import GossipPlan
from emulator.protocols.gossip.baselines import Chunks, ReedSolomon, Whole
from emulator.protocols.gossip.coded_peer import CodedPeer
from emulator.protocols.gossip.defences import Commitments
from emulator.protocols.gossip.messages import MessageSigner
from emulator.protocols.gossip.peer import Peer
from emulator.protocols.payload import PREAMBLE
from emulator.protocols.programs import ProgramTransfer, ProtocolNode
from emulator.protocols.transfer import Host
from emulator.randomness import derive
from emulator.results.traffic import Traffic

_BASELINES = {"chunks": Chunks, "reed-solomon": ReedSolomon, "whole": Whole}


class GossipTransfer(ProgramTransfer):
    """This transfer runs one broadcast, with a `Peer` of the scenario's strategy at each node.

    Every node knows the payload's size from the start, as it would from a block's header.
    """

    def __init__(self, host: Host, plan: GossipPlan) -> None:
        # Most nodes decode at about the same time, so the judge's count of delivered bytes would
        # hardly move. A host that runs all the nodes reports their innovative packets instead.
        self._progress, self._has_all_nodes, self._packets = host.progress, len(host.nodes) > 1, 0
        quiet = replace(host, progress=lambda done, total: None)
        super().__init__(quiet if self._has_all_nodes else host, self._run_node)
        self._plan, self._size = plan, PREAMBLE.unpack(host.preamble)[0]
        secret = derive("gossip", host.seed, host.transfer_id)
        self._signer, self._peers = MessageSigner(secret), list[Peer]()
        self._commitments = None
        if plan.wiring.filters:
            matrix = secret_matrix(self.code, plan.filter_symbols, secret, host.transfer_id)
            self._commitments = Commitments(self.code, matrix)
        step = self.code.data_bytes
        self._sizes = [min(step, self._size - start) for start in range(0, self._size, step)]
        self._needed = len(host.copies) * len(self._sizes) * self.code.generation_size

    def traffic(self) -> Traffic:
        received = sum((peer.received for peer in self._peers if peer.node.is_sink), Counter[str]())
        filtered = sum(peer.filtered for peer in self._peers)
        return replace(super().traffic(), received=tuple(received.items()), filtered=filtered)

    async def _run_node(self, node: ProtocolNode) -> None:
        self._peers.append(peer := self._peer(node))
        if node.is_sink and self._has_all_nodes:
            peer.on_innovative = self._report_progress
        await peer.run()

    def _peer(self, node: ProtocolNode) -> Peer:
        plan, sizes, signer = self._plan, self._sizes, self._signer
        if plan.strategy == "rlnc":
            return CodedPeer(node, plan, sizes, signer, self._commitments)
        baseline, chunks = _BASELINES[plan.strategy], self.code.generation_size
        if baseline is Whole and sizes:  # it treats the payload as one generation
            sizes, chunks = [self._size], chunks * len(sizes)
        holdings = [baseline(signer, number, chunks, node.rng) for number in range(len(sizes))]
        return Peer(node, holdings, sizes, signer, plan.round_trip)

    def _report_progress(self) -> None:
        self._packets += 1
        self._progress(min(self._packets, self._needed), self._needed)
