"""Reads Graphviz's DOT language, with ports, subgraphs, defaults and chains."""

import html
import re
from dataclasses import dataclass, field
from itertools import pairwise, product

from topologies.basics.graph import clean_name
from topologies.errors import TopologyError
from topologies.limits import check_nesting, check_size, check_tokens
from topologies.readers.draft import Draft
from topologies.readers.graph_file import GraphFile
from topologies.readers.tokens import Tokens

_TOKEN = (
    r"(?P<skip>//[^\n]*|#[^\n]*|/\*.*?\*/)|(?P<unclosed>/\*)|(?P<sign>->|--|[{}\[\]=;,:+<])"
    r'|"(?P<string>(?:[^"\\]++|\\.)*+)"|(?P<word>-?(?:[\w.]|[^\x00-\x7f\s])++)'
)


@dataclass
class _Scope:
    """A graph or subgraph: the defaults in force, and its nodes in order of appearance."""

    node: dict[str, str] = field(default_factory=dict)
    edge: dict[str, str] = field(default_factory=dict)
    members: dict[str, None] = field(default_factory=dict)
    subgraphs: dict[str, "_Scope"] = field(default_factory=dict)


def parse(file: GraphFile, draft: Draft) -> None:
    _Parser(Tokens(file.text, _TOKEN), draft).read()


class _Parser:
    def __init__(self, tokens: Tokens, draft: Draft) -> None:
        self._tokens, self._draft = tokens, draft
        self._links: dict[object, tuple[int, tuple[str, str, dict[str, str]]]] = {}
        self._open: list[_Scope] = []
        self._copied = 0
        self._strict = self._tokens.accept("strict")
        self._directed = self._tokens.accept("digraph")
        if not self._directed and not self._tokens.accept("graph"):
            tokens.refuse("'graph' or 'digraph'")

    def read(self) -> None:
        if self._tokens.text != "{":
            self._identifier()
        self._body(_Scope())
        self._tokens.accept(";")
        if self._tokens.kind != "end":
            self._tokens.refuse("the end of the file after the graph")
        for name, attributes in self._draft.nodes.items():
            if "label" in attributes:
                label = attributes["label"].replace(r"\N", name)
                attributes["label"] = re.sub(r"\\[nlr]", " ", label)
        for tail, head, attributes in self._draft.walk(self._links.values()):
            # The arrowheads that are drawn say which way a link works.
            arrows = attributes.get("dir", "").casefold()
            if arrows not in ("forward", "back", "both", "none"):
                if arrows:
                    self._draft.note("a 'dir' that Graphviz does not know is ignored")
                arrows = "forward" if self._directed else "none"
            directed = arrows != "none" and (self._directed or arrows != "both")
            if arrows != "back":
                self._draft.link(tail, head, attributes, directed=directed)
            if directed and arrows != "forward":
                self._draft.link(head, tail, attributes, directed=True)

    def _body(self, scope: _Scope) -> None:
        self._open.append(scope)
        check_nesting(len(self._open))
        if not self._tokens.accept("{"):
            self._tokens.refuse("'{'")
        while not self._tokens.accept("}"):
            if not self._tokens.accept(";"):
                self._statement(scope)
        self._open.pop()

    def _statement(self, scope: _Scope) -> None:
        for keyword, defaults in (("node", scope.node), ("edge", scope.edge), ("graph", {})):
            if self._tokens.accept(keyword):
                defaults.update(self._attributes())
                return
        line = self._tokens.line
        is_subgraph = self._tokens.at("{", "subgraph")
        first = None if is_subgraph else self._identifier()
        if first is not None and self._tokens.accept("="):
            self._identifier()
            return
        chain = [self._endpoint(scope, first)]
        operator, other = ("->", "--") if self._directed else ("--", "->")
        while self._tokens.accept(operator):
            chain.append(self._endpoint(scope, None))
        if self._tokens.accept(other):
            kind = "digraph" if self._directed else "graph"
            raise TopologyError(f"line {line}: a {kind} joins nodes by '{operator}', not '{other}'")
        attributes = self._attributes()
        if len(chain) == 1 and not is_subgraph:
            for name in chain[0]:
                self._count_copies(len(attributes))
                self._draft.mention(name, attributes)
        for tails, heads in pairwise(chain):
            for tail, head in product(tails, heads):
                self._link(tail, head, attributes, line)

    def _link(self, tail: str, head: str, attributes: dict[str, str], line: int) -> None:
        key: object = len(self._links)
        if self._strict:  # a repeated link only adds attributes to the first
            key = (tail, head) if self._directed else frozenset((tail, head))
        if key not in self._links:
            self._links[key] = line, (tail, head, self._defaults("edge"))
            check_size(0, len(self._links))
        self._count_copies(1 + len(attributes))
        self._links[key][1][2].update(attributes)

    def _endpoint(self, scope: _Scope, first: str | None) -> list[str]:
        """The nodes at one end of a link: a subgraph, or a list such as `a, b:eth0`."""
        if first is None and self._tokens.at("{", "subgraph"):
            inner = _Scope()
            if self._tokens.accept("subgraph") and self._tokens.text != "{":
                inner = scope.subgraphs.setdefault(self._identifier(), inner)
            if self._tokens.text == "{":
                self._body(inner)
            self._count_copies(len(inner.members))
            scope.members.update(inner.members)
            return list(inner.members)
        names = [self._node(scope, self._identifier() if first is None else first)]
        while self._tokens.accept(","):
            names.append(self._node(scope, self._identifier()))
        return names

    def _node(self, scope: _Scope, identifier: str) -> str:
        name = clean_name(identifier)
        if name not in self._draft.nodes:
            for new in self._draft.walk([(self._tokens.line, name)]):
                self._draft.mention(new, self._defaults("node"))
        while self._tokens.accept(":"):
            self._identifier()
        scope.members[name] = None
        return name

    def _defaults(self, kind: str) -> dict[str, str]:
        merged: dict[str, str] = {}
        for scope in self._open:
            merged.update(scope.node if kind == "node" else scope.edge)
        self._count_copies(len(merged))
        return merged

    def _count_copies(self, items: int) -> None:
        # Defaults and subgraphs multiply: a short text can stand for a great many items.
        self._copied += items
        check_tokens(self._copied)

    def _attributes(self) -> dict[str, str]:
        attributes = {}
        while self._tokens.accept("["):
            while not self._tokens.accept("]"):
                key = self._identifier()
                attributes[key] = self._identifier() if self._tokens.accept("=") else "true"
                self._tokens.accept(",", ";")
        return attributes

    def _identifier(self) -> str:
        tokens = self._tokens
        if tokens.kind == "word":
            return tokens.take()
        if tokens.at("<"):
            return html.unescape(re.sub(r"<[^<>]*>", " ", tokens.take_bracketed())).strip()
        parts: list[str] = []
        while not parts or tokens.accept("+"):
            if tokens.kind != "string":
                tokens.refuse("a name or a value")
            parts.append(tokens.take().replace("\\\n", "").replace('\\"', '"'))
        return "".join(parts)
