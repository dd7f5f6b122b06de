import contextlib
import json

import networkx as nx
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from topologies import TopologyError, build_network, generate, read_graph
from topologies.basics.graph import find_node
from topologies.limits import MAX_LINKS, MAX_NODES, MAX_TOKENS

# One network in every format.
LINKS = [
    ("New York", "Zürich", {"capacity": 2, "loss": 0.05, "delay": 0.0015}),
    ("New York", "Zürich", {}),
    ("Zürich", "t", {"delay": 1.25}),
]
SAMPLES = {
    "a.csv": "source,target,capacity,loss,delay\n"
    "New York,Zürich,2,0.05,1.5\nNew York,Zürich,,,\nZürich,t,,,1250\n",
    "excel.csv": "sep=;\nLab links, 2024;;;\n;;;\n TO ;From;Delay (ms);LOSS [%];Capacity;Note\n"
    'Zürich;New York;1,500;5;2,0;"two\nlines"\n\nZürich;New York;n/a\nt;Zürich;1.250,0;;;\n',
    "a.tsv": "Lab links\nNew York\tZürich\t2\t5%\t1500 us\nNew York\tZürich\nZürich\tt\t\t\t1,25 s",
    "a.txt": 'Links of the laboratory\n"New York"  Zürich 2 0,05 1,5 # fast\n'
    '% slow\n"New York" Zürich\nZürich t - - 1250\n',
    "a.edgelist": "\"New York\" Zürich {'capacity': 2, 'loss': 0.05, 'delay': 1.5}\n"
    "\"New York\" Zürich {}\nZürich t {'delay': 1250}\n",
    "a.gml": """Creator "me" graph [ directed 1  # a comment
        node [ id 0 label "New York" graphics [ x 1.0 ] ] node [ id 1 label "Z&#252;rich" ]
        edge [ source 0 target 1 capacity 2 loss 5.E-2 delay 1.5 ] edge [ source 0 target 1 ]
        edge [ source 1 target 2 Delay "1.25 s" ] node [ id 2 label "t" ] ]""",
    "a.dot": """digraph "a b" { rankdir=LR; node [label="\\N"]; n [label="New\\nYork"]
        /* fast */ n:e0 -> "Zü" + "rich":"e 1":sw [capacity="2", loss=.05] [delay=1.5]
        n -> Zürich // slow
        subgraph cluster_x { edge [delay=1250]; Zürich -> <<b>t</b>> } }""",
    "a.json": """{"directed": true, "nodes": [{"id": 0, "label": "New York"}, "Zürich", "t"],
        "links": [{"source": 0, "target": "Zürich", "capacity": 2, "loss": 0.05, "delay": 1.5},
        {"Source": 0, "Target": "Zürich", "loss": null},
        {"source": "Zürich", "target": "t", "delay": "1.25 s"}]}""",
    "a.graphml": """<?xml version="1.0" encoding="UTF-8"?>
        <graphml xmlns="http://graphml.graphdrawing.org/xmlns" xmlns:y="urn:y">
        <key id="c" attr.name="capacity"/><key id="l" attr.name="loss"/>
        <key id="d" for="edge" attr.name="delay"/><graph edgedefault="directed">
        <node id="n"><data key="g"><y:NodeLabel>New York</y:NodeLabel></data></node>
        <node id="Zürich"/><node id="t"/><edge id="e" source="n" target="Zürich">
        <data key="c">2</data><data key="l">0.05</data><data key="d">1.5</data></edge>
        <edge id="e" source="n" target="Zürich"/>
        <edge source="Zürich" target="t"><data key="d">1250</data></edge></graph></graphml>""",
}


def links(graph):
    known = ("capacity", "loss", "delay")
    return [
        (tail, head, {key: data[key] for key in known if key in data})
        for tail, head, data in graph.edges(data=True)
    ]


def pairs(graph):
    return " ".join(sorted(tail + head for tail, head in graph.edges()))


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
@pytest.mark.parametrize("name", SAMPLES)
def test_every_format_gives_the_same_network(read, name, encoding):
    graph = read(name, SAMPLES[name].replace("\n", "\r\n").encode(encoding))
    assert graph.is_directed()
    assert len(graph) == 3
    assert links(graph) == LINKS


@pytest.mark.parametrize("name", SAMPLES)
def test_the_content_shows_the_format(read, name):
    assert links(read("network", SAMPLES[name])) == LINKS


@settings(max_examples=100)
@given(st.sampled_from(sorted(SAMPLES)), st.floats(0, 1), st.integers(0, 30), st.data())
def test_a_damaged_file_is_read_or_refused(read, name, place, length, data):
    text, start = SAMPLES[name], int(place * len(SAMPLES[name]))
    patch = data.draw(st.text('"\\[]{}<>,;:-&#\n 1a', max_size=3))
    with contextlib.suppress(TopologyError):
        assert read(name, text[:start] + patch + text[start + length :]).number_of_edges() > 0


def test_json_keeps_terminals_and_takes_positions_for_ids(read):
    document = nx.node_link_data(generate("line", hops=3), edges="links")
    document["graph"]["sinks"] = ["r2"]
    assert build_network(read("a.json", json.dumps(document))).sinks == ("r2",)
    d3 = '{"nodes": [{"name": "a"}, {"name": "b"}], "links": [{"source": 0, "target": 1}]}'
    assert pairs(read("a.json", d3)) == "ab"


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('graph { "a":"eth1" -- "b":"eth2"; a--b }', "ab ab"),
        ("strict graph { a -- b; b -- a }", "ab"),
        ("digraph { a -> {b c} -> d }", "ab ac bd cd"),
        ("digraph { a -> subgraph x { b -> {c} } }", "ab ac bc"),
        ("digraph { subgraph x {a} subgraph x {b} -> c }", "ac bc"),
        ('DIGRAPH { 1 -> "2"; "1"->2->-3; "node" -> a, b }', "12 12 2-3 nodea nodeb"),
    ],
)
def test_dot_links(read, text, expected):
    assert pairs(read("a.dot", text)) == expected


def test_dot_defaults_hold_from_their_line_to_the_end_of_their_block(read):
    text = "digraph { a->b; edge [capacity=2]; { b->c; edge [capacity=3]; c->d } d->e }"
    assert [value for *_, value in read("a.dot", text).edges(data="capacity")] == [None, 2, 3, 2]


def test_graphml_defaults_and_mixed_directions(read):
    graph = read(
        "a.graphml",
        """<graphml><key id="c" for="edge" attr.name="capacity"><default>4</default></key>
        <graph edgedefault="undirected"><node id="a"/><node id="b"/><node id="c"/>
        <edge source="a" target="b"/><edge source="b" target="c" directed="true"/>
        </graph></graphml>""",
    )
    assert pairs(graph) == "ab ba bc"
    assert {value for *_, value in graph.edges(data="capacity")} == {4}


@pytest.mark.parametrize(
    ("text", "directed"),
    [
        ("a,b\nb,c", True),
        ("# source target\na b\nb c", True),
        ("Source Node|Target Node\na|b\nb|c", True),
        ("Node 1,Node 2\na,b\nb,c", False),
        ("node_a,node_b\na,b\nb,c", False),
        ("u v delay\na b 1\nb c 1", False),
        ("Source,Target,Type\na,b,Undirected\nb,c,Undirected", False),
        ("von;nach;delay\na;b;1\nb;c;1", True),
    ],
)
def test_the_header_decides_whether_an_edge_list_is_directed(read, text, directed):
    graph = read("a.csv", text)
    assert (pairs(graph), graph.is_directed()) == ("ab bc", directed)


def test_gml_with_repeated_labels(read):
    graph = read(
        "a.gml",
        """graph [ Source "a map" node [ id 0 label "A+B &amp; C" ] node [ id 1 label "X" ]
        node [ id 2 label "X" ] edge [ source 0 target 1 id "e1" ] edge [ source 1 target 0 ] ]""",
    )
    assert list(graph) == ["A+B & C", "X#1", "X#2"]
    assert (graph.number_of_edges(), graph.is_directed()) == (2, False)


ENTITIES = '<!DOCTYPE g [<!ENTITY a "aaaa"><!ENTITY b "&a;&a;">]><graphml>&b;</graphml>'
MANY = " ".join(map(str, range(300)))
REFUSED = [
    ("a.csv", " \n", "is empty"),
    ("a.csv", "source,target\n", "has no links"),
    ("a.csv", "source,target\na,b\n\nc\n", "line 4: expected two node names"),
    ("a.csv", "source,target,loss\na,b,0,5\n", "line 2: 4 cells, but only 3 columns"),
    ("a.csv", "source,target,loss\na,b,5\n", "line 2: loss: expected a probability"),
    ("a.csv", "source,target,capcity\na,b,5\n", "line 1: .*did you mean 'capacity'"),
    ("a.csv", "source,target,Capacity (lanes)\na,b,5\n", "line 1: .*packets per round"),
    ("a.csv", "source,target,delay,latency\na,b,1,2\n", "line 2: delay is given twice"),
    ("a.csv", "a,b\nsource,target\nb,c\n", "line 1: a link above the header"),
    ("a.csv", "to,delay\na,1\n", "line 1: the header needs both"),
    ("a.csv", "von,nach,Kosten\na,b,1\n", "line 1: neither a link nor a known header"),
    ("a.csv", "a;b;1.000;0,5\n", "line 1: '1.000' is ambiguous"),
    ("a.csv", 'a,b\nb,"c\nc,d\n', "line 2: a quotation mark is never closed"),
    ("a.csv", "a,b\n" * (MAX_LINKS + 100), "more links than the limit"),
    ("a.gml", "graph [\nnode [ id 0 ]\nedge [ source 0 target 1 ] ]", "line 3: .*unknown node '1'"),
    ("a.gml", "graph [ node [ id 0 ]\nnode [ id 0 ] ]", "line 2: two nodes have the id '0'"),
    ("a.gml", "graph [ node [ id 0 ]", "found the end of the file"),
    ("a.gml", "a 1 " * MAX_TOKENS, "more items than the limit"),
    ("a.gml", "a [ " * 5000, "nested deeper"),
    ("a.dot", "graph {\na -> b }", "line 2: a graph joins nodes by '--'"),
    ("a.dot", 'graph { a -- "b }', "never closed"),
    ("a.dot", "graph { a -- b /* c }", "never closed"),
    ("a.dot", "graph { a -- b } graph { }", "expected the end of the file"),
    ("a.dot", "graph " + "{" * 5000, "nested deeper"),
    ("a.dot", f"graph {{ {{{MANY}}} -- {{{MANY}}} }}", "more links than the limit"),
    ("a.json", '{"nodes": [],\n"links": [}', "line 2: not valid JSON"),
    ("a.json", '{"nodes": ["a"], "links": [{"source": "a"}]}', r"links\[0\]: .*no target"),
    ("a.json", "[1]", "expected an object"),
    ("a.json", "[" * 60 + "]" * 60, "nested deeper"),
    ("a.json", "[" * 100_000, "nested deeper"),
    ("a.graphml", ENTITIES, "entities, which are not expanded"),
    ("a.graphml", "\n<graphml>\n<graph></graphml>", "line 3: not well-formed XML"),
    ("a.graphml", "<html/>", "not GraphML"),
    ("a.graphml", "<graphml>" + "<a>" * 5000, "nested deeper"),
    ("a.graphml", "<graphml><graph>" + "<node/>" * (MAX_NODES + 1), "more nodes than the limit"),
]


@pytest.mark.parametrize(("name", "text", "cause"), REFUSED, ids=[case[2] for case in REFUSED])
def test_refusals_name_the_file_and_the_cause(read, name, text, cause):
    with pytest.raises(TopologyError, match=f"{name}: .*{cause}"):
        read(name, text)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "nodes", "count"),
    [
        ("Abilene.gml", 11, 14),
        ("Abilene.graphml", 11, 14),
        ("Airtel.gml", 16, 37),
        ("Airtel.graphml", 16, 37),
        ("Arpanet19719.gml", 18, 22),
        ("BsonetEurope.gml", 18, 24),
        ("Geant2012.graphml", 40, 61),
        ("Istar.gml", 23, 23),
        ("Nsfcnet.graphml", 10, 10),
    ],
)
def test_zoo_files(zoo, name, nodes, count):
    graph = read_graph(zoo / name)
    network = build_network(graph)
    assert (network.nodes_read, network.links_read) == (nodes, count)
    assert find_node(graph, 0) == next(iter(graph))


@pytest.mark.parametrize("name", ["Abilene", "Airtel"])
def test_both_forms_of_a_zoo_file_agree(zoo, name):
    gml, graphml = (read_graph(zoo / f"{name}.{suffix}") for suffix in ("gml", "graphml"))
    assert (list(gml), links(gml)) == (list(graphml), links(graphml))
