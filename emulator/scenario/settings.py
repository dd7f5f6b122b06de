"""These are a scenario's tables and keys. A key's docstring is its entry in the JSON Schema."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import networkx as nx
from pydantic import BeforeValidator, Field, PrivateAttr, model_validator
from pydantic.json_schema import SkipJsonSchema

from codec.code import MAX_GENERATION_SIZE, MAX_PAYLOAD_SYMBOLS
from codec.field.field import MAX_ORDER
from emulator.scenario.links import Failure, Links, Timed
from emulator.scenario.transport import Transport
from emulator.scenario.values import (
    Choice,
    Columns,
    CountOrShare,
    Duration,
    File,
    NodeChoice,
    NodeName,
    NodePair,
    Number,
    Probability,
    Rate,
    Sinks,
    Size,
    Table,
    or_automatic,
    or_word,
    plain_key,
    plain_value,
    whole,
)
from topologies.generators import parameter_names
from topologies.limits import MAX_LINKS, MAX_MESH_LINKS, MAX_NODES

MAX_ROUNDS = 20_000
MAX_TRIALS = 10**12
MAX_MESSAGE_BYTES = 16 << 20
ORIGINS = ("kind", "edges", "file", "catalog", "graph")
PLACEMENTS = ("node", "link", "random_nodes", "random_links")

Count = Annotated[int, whole(1, MAX_NODES)]
AutoSize = Annotated[int | Literal["auto"], whole(0, MAX_PAYLOAD_SYMBOLS, auto=True)]


class Topology(Table):
    """The network comes from exactly one of kind, edges, file and catalog."""

    kind: Choice[str] | None = None
    """A generator, such as "butterfly", "line" or "random-dag"."""
    edges: tuple[NodePair, ...] | None = Field(None, max_length=MAX_MESH_LINKS)
    """One-way links, without a cycle for a multicast. A repeated pair is a parallel link."""
    file: File | None = None
    """A graph file, such as GraphML, GML, DOT or an edge list, relative to the scenario."""
    format: Choice[str] | None = None
    """The file's format. By default its suffix and content decide."""
    encoding: str | None = None
    """The file's code page, such as "cp1251", if it is not Unicode."""
    catalog: str | None = None
    """A backbone that `ncemu catalog` lists, such as "sndlib/pdh"."""
    graph: SkipJsonSchema[Any] = None
    """From Python: any NetworkX graph."""
    source: NodeName | None = None
    """The node that sends. Chosen for you if left out."""
    sinks: Sinks | None = None
    """The nodes that receive, or "all" honest nodes but the source. Chosen for you if left out."""
    undirected: bool = False
    """Ignore the directions of the links, and orient them anew."""
    subgraph: Choice[Literal["all", "fastest"]] = "all"
    """Every link on a path to a sink, or the quickest that keep the multicast min-cut."""
    hops: Count | None = None
    """Links along a path of "line" or "parallel"."""
    relays: Count | None = None
    """Relays of "combination"."""
    choose: Count | None = None
    """Relays that feed each sink of "combination"."""
    paths: Count | None = None
    """Disjoint paths of "parallel"."""
    layers: Count | None = None
    """Layers of "layered"."""
    width: Count | None = None
    """Relays a layer of "layered"."""
    degree: Count | None = None
    """Links from a relay to the next layer of "layered", or at a node of "random-regular"."""
    rows: Count | None = None
    """Rows of "grid"."""
    columns: Columns | None = None
    """Columns of "grid"; or for a file, what each column of a list without a header holds."""
    nodes: Count | None = None
    """Nodes of "random-dag", "random-geometric" or "random-regular"."""
    links: Annotated[int, whole(1, MAX_LINKS)] | None = None
    """Links of "random-dag"."""
    radius: Number | None = None
    """The reach of a node of "random-geometric", in the unit square."""

    @model_validator(mode="after")
    def _has_one_origin(self) -> Self:
        self.only_one_of(*(ORIGINS if self.graph is not None else ORIGINS[:-1]))
        if self.graph is not None and not isinstance(self.graph, nx.Graph):
            raise ValueError("graph takes a NetworkX graph, from Python; a path goes in file")
        return self

    @property
    def parameters(self) -> dict[str, Any]:
        """The generator parameters that are set."""
        general = {*ORIGINS, "source", "sinks", "undirected", "subgraph", "format", "encoding"}
        general |= {"columns"} if isinstance(self.columns, tuple) else set()
        return self.model_dump(exclude=general, exclude_none=True)

    @property
    def arguments(self) -> dict[str, Any]:
        """The parameters that are set, and that the chosen generator takes."""
        taken = () if self.kind is None else parameter_names(self.kind)
        return {key: value for key, value in self.parameters.items() if key in taken}


class NodeOverride(Table):
    """An override gives another upload to some nodes, chosen by names or by share."""

    names: tuple[NodeName, ...] | None = Field(None, min_length=1, max_length=MAX_NODES)
    """These nodes."""
    share: Probability | None = None
    """This share of the nodes other than the source, drawn from those that have no override yet."""
    upload: Rate
    """Their upload."""

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        self.only_one_of("names", "share")
        return self


class Nodes(Table):
    """These limits apply to a node as a whole."""

    upload: Rate | None = None
    """Bits per second that all links out of a node share. They then need no rate of their own."""
    overrides: tuple[NodeOverride, ...] = Field((), max_length=MAX_NODES)
    """Values for some of the nodes."""


class CodeSettings(Table):
    """The source and the sinks run this end-to-end code."""

    scheme: Choice[str] = "sparse-graph"
    """One of sparse-graph, trapping, gabidulin and plain."""
    field: Annotated[int, whole(2, MAX_ORDER)] = 256
    """The field size q, a prime or a power of one. Powers of two up to 256 are fastest."""
    generation_size: Annotated[int, whole(1, MAX_GENERATION_SIZE)] = 32
    """Packets that are coded together, ℓ."""
    payload_symbols: Annotated[int, *or_automatic(1, MAX_PAYLOAD_SYMBOLS, 1400)] = 1400
    """Symbols a packet after the header, m. In gossip, "auto" fits the payload to a generation."""
    error_rank: AutoSize = "auto"
    """The rank deficiency s, or number of erasures, that the code is built for."""
    trap_size: AutoSize = "auto"
    """Trap symbols a packet, v; in the row orientation, known rows."""
    orientation: Choice[Literal["auto", "rows", "columns"]] = "auto"
    """Whether the sparse-graph code's variables are rows or columns."""
    graph: Choice[Literal["chain", "ensemble"]] = "chain"
    """The sparse-graph code's Tanner graph."""
    decoder: Choice[Literal["auto", "message-passing"]] = "auto"
    """The fast decoder, or the paper's."""
    masked: bool = True
    """Hide the code's redundancy, so that errors computed from packets do no special harm."""
    degrees: dict[int, Number] | None = None
    """Your own ensemble: the share of edges at each check degree, as in {4 = 0.3, 5 = 0.7}."""


class SourceSettings(Table):
    """These keys say how the source draws its coding coefficients."""

    coding: Choice[Literal["full-rank", "uniform", "systematic"]] = "full-rank"
    """Whether the first ℓ packets are independent, uniform like the rest, or uncoded."""
    density: Annotated[Probability, Field(ge=0.001)] | None = None
    """The share of coding coefficients that are not zero. They are uniform if left out."""


class Relays(Table):
    """These keys say how the nodes of a multicast forward packets."""

    kind: Choice[str] = "buffered"
    """One of buffered, memoryless and routing."""
    weights: Choice[Literal["auto", "uniform"]] = "auto"
    """From GF(16) up, "auto" leaves out the coding coefficient zero; "uniform" never does."""
    wait: Duration | None = None
    """A round goes out this long after its first packet, complete or not."""


class Filters(Table):
    """Filters are nodes that check each packet with null keys, and drop the polluted ones."""

    nodes: NodeChoice = ()
    """Their names; or "all"; a count, which the planner places; or a random share, as "30%"."""
    symbols: Annotated[int | Literal["auto"], whole(1, 64, auto=True)] = "auto"
    """Key symbols a packet, u. A polluted packet passes once in q^u; "auto" makes that 2^24."""
    check_time: Duration = 0.0
    """In gossip, the time that the check of a packet takes. A node checks one at a time."""


class Adversary(Timed):
    """An attacker is placed by exactly one of node, link, random_nodes and random_links."""

    node: NodeName | None = None
    """All links out of this node."""
    link: NodePair | None = None
    """The links between these two nodes."""
    random_nodes: CountOrShare | None = None
    """This many relays, or a share of the nodes such as "5%", drawn from the seed."""
    random_links: Annotated[int, whole(1, MAX_LINKS)] | None = None
    """This many links, drawn from the seed."""
    attack: Choice[str] = "jam"
    """One of jam, header, flip, replay, low-rank, drop and insider."""
    probability: Probability = 1.0
    """The probability that it attacks a packet."""
    budget: Annotated[int, whole(0, 10**6)] | None = None
    """The most packets that each attacking node touches in one attempt at a generation."""

    @model_validator(mode="after")
    def _has_one_place(self) -> Self:
        self.only_one_of(*PLACEMENTS)
        return self


class PayloadSettings(Table):
    """The payload is the data that the source sends."""

    size: Size = 1 << 20
    """So many seeded random bytes."""
    file: File | None = None
    """A file, relative to the scenario."""


class TrafficSettings(Table):
    """Traffic offers the payload over time, as a stream of messages."""

    rate: Rate
    """The bits per second that are offered, on average."""
    message_size: Annotated[Size, Field(ge=1, le=MAX_MESSAGE_BYTES)] = 1200
    """The bytes of a message."""
    arrivals: Choice[Literal["constant", "poisson"]] = "constant"
    """Whether the gaps between messages are equal, or exponentially distributed."""


class Gossip(Table):
    """These keys say how nodes broadcast, if transfer.mode is "gossip"."""

    strategy: Choice[Literal["rlnc", "reed-solomon", "chunks", "whole"]] = "rlnc"
    """What a node sends: recoded packets, coded or plain chunks, or the whole message."""


class TransferSettings(Table):
    """These keys choose the protocol, and set its feedback and retries."""

    mode: Choice[str] = "planned"
    """One of planned, adaptive, gossip, sliding-window and arq, or a registered protocol."""
    flush: Duration = 0.01
    """In an adaptive stream, the longest that a message waits for its generation to fill."""
    retries: Annotated[int, whole(0, 1000)] = 3
    """How often data that a sink failed to decode is sent anew without a stronger code."""
    rounds: Annotated[int | Literal["auto"], whole(1, MAX_ROUNDS, auto=True)] = "auto"
    """Rounds that one attempt takes; in an adaptive transfer, before any repair packets."""
    feedback_delay: Annotated[float | Literal["auto"], *or_word("auto")] = "auto"
    """The delay of a sink's feedback. "auto" is that of the fastest path back, or 0 if planned."""
    feedback_loss: Probability = 0.0
    """The share of the sinks' feedback that is lost."""
    patience: Annotated[float | Literal["auto"], *or_word("auto")] = "auto"
    """How long a sink may gain nothing before the source gives it up."""
    key_file: File | None = None
    """The secret of source and sinks. Otherwise NCEMU_KEY, or else one made from the seed."""


class Channel(Table):
    """This table makes `ncemu sweep` send over a channel model instead of the emulated network."""

    kind: Choice[Literal["snc", "multiplicative"]] = "snc"
    """The paper's symmetric channel, or Y = AX + DZ."""
    rank: AutoSize = "auto"
    """The rank of the error; "auto" is the code's error_rank."""
    surplus: Annotated[int, whole(-MAX_GENERATION_SIZE, MAX_GENERATION_SIZE)] = 0
    """Packets received beyond the generation size; negative for missing ones."""
    errors: Choice[Literal["random", "header", "symbol"]] = "random"
    """Where the errors lie."""
    full_rank: bool = True
    """If false, A is any uniform matrix, so that packets may be dependent."""


def _plain(values: Any) -> Any:
    values = plain_value(values)
    return [plain_value(value) for value in values] if isinstance(values, list | tuple) else values


def _dotted(table: Any, prefix: str = "") -> Any:
    """TOML reads an unquoted links.loss as a table within a table."""
    if not isinstance(table, Mapping):
        return table
    flat: dict[str, Any] = {}
    for key, value in table.items():
        name = prefix + plain_key(key)
        flat |= _dotted(value, f"{name}.") if isinstance(value, Mapping) else {name: _plain(value)}
    return flat


class Sweep(Table):
    """This table gives `ncemu sweep` its points, and the trials for each."""

    trials: Annotated[int, whole(1, MAX_TRIALS)] = 200
    """First attempts at a generation, or else whole transfers, for each point."""
    max_failures: Annotated[int, whole(1, MAX_TRIALS)] | None = None
    """A point also stops at this many failures."""
    time_limit: Annotated[Duration, Field(gt=0)] | None = None
    """A point also stops after this much computing time, summed over workers."""
    vary: Annotated[
        dict[str, Annotated[tuple[Any, ...], Field(min_length=1)]],
        BeforeValidator(_dotted),
    ] = Field(default_factory=dict)
    """Values for keys such as "links.loss". Every combination is a point."""


def _wrap_graph(value: Any) -> Any:
    return {"graph": value} if isinstance(value, nx.Graph) else value


class Scenario(Table):
    """A scenario gives a network, a code, attackers and a payload, in the tables of its file.

    >>> Scenario(topology={"kind": "butterfly"}, adversaries=[{"node": "c"}]).code.scheme
    'sparse-graph'
    """

    format: Literal[1] = 1
    """The version of the scenario format."""
    seed: Annotated[int, whole(0, 2**63 - 1)] = 1
    """All randomness derives from it."""
    topology: Annotated[Topology | None, BeforeValidator(_wrap_graph)] = None
    links: Links = Field(default_factory=Links)
    nodes: Nodes = Field(default_factory=Nodes)
    failures: tuple[Failure, ...] = Field((), max_length=100)
    code: CodeSettings = Field(default_factory=CodeSettings)
    source: SourceSettings = Field(default_factory=SourceSettings)
    relays: Relays = Field(default_factory=Relays)
    filters: Filters = Field(default_factory=Filters)
    adversaries: tuple[Adversary, ...] = Field((), max_length=MAX_NODES)
    payload: PayloadSettings = Field(default_factory=PayloadSettings)
    traffic: TrafficSettings | None = None
    transfer: TransferSettings = Field(default_factory=TransferSettings)
    gossip: Gossip = Field(default_factory=Gossip)
    transport: Transport = Field(default_factory=Transport)
    channel: Channel | None = None
    sweep: Sweep = Field(default_factory=Sweep)

    _file: str | None = PrivateAttr(None)
    _folder: Path = PrivateAttr(default_factory=Path)

    @model_validator(mode="after")
    def _has_a_medium(self) -> Self:
        if self.topology is None and self.channel is None:
            raise ValueError('needs a [topology] table, such as one with kind = "butterfly"')
        return self
