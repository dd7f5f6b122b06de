"""The less common parts of each format are read as the format defines them, or are named."""

import json

import networkx as nx
import pytest

from topologies import TopologyError, build_network, read_graph
from topologies.basics.graph import notices_of


def links(graph):
    """The links as "ab" if undirected and "a>b" if directed, in order."""
    if graph.is_directed():
        return " ".join(sorted(f"{tail}>{head}" for tail, head in graph.edges()))
    return " ".join(sorted("".join(sorted(ends)) for ends in graph.edges()))


def node_link(ids, pairs, **more):
    ends = [{"source": tail, "target": head} for tail, head in pairs]
    return json.dumps({"nodes": [{"id": node} for node in ids], "links": ends, **more})


def gexf(graph="", edge="", inside=""):
    nodes = '<nodes><node id="a"/><node id="b"/></nodes>'
    edges = f'<edges><edge source="a" target="b" {edge}>{inside}</edge></edges>'
    return f"<gexf><graph {graph}>{nodes}{edges}</graph></gexf>"


def graphml(graph="", edge=""):
    body = f'<node id="a"/><node id="b"/><edge source="a" target="b" {edge}/>'
    return f"<graphml><graph {graph}>{body}</graph></graphml>"


def brite(*ends, model="Model ( 1 ): 2"):
    edges = "".join(f"0 0 1 5.0 0.1 10.0 -1 -1 {end}\n" for end in ends)
    top = f"Topology: ( 2 Nodes, {len(ends)} Edges )\n{model}\n\nNodes: (2)\n0 1 1\n1 2 2\n"
    return f"{top}Edges: ({len(ends)}):\n{edges}"


MARKET = "%%MatrixMarket matrix coordinate "
READ = [
    ("*Vertices 3 1\n*Matrix\n1\n1\n", "12 13", ""),
    ("*Vertices 3 1\n*Arcs\n1 3\n", "1>3", ""),
    ("*Vertices 2\n*Arcs\n*Edges 1\n01 02 % note\n", "12", ""),
    ("% note\n" * 900 + "*Vertices 2\n*Edges\n1 2\n", "12", ""),
    ('*vertices 2\n0 a 0.0 0.0 ellipse\n7 "b"\n*arcs\n7 0 1.0 c Red\n', "b>a", ""),
    ("Two towns\n*Vertices 2\n*Edges\n1 2\n", "12", "line 1: text outside"),
    ("*Vertices 2\n1 New York\n*Edges\n1 2\n", "2New", "line 2: words that"),
    ("*Vertices 2\n*Edges\n1 2 1 7\n", "12", "line 3: words that"),
    ("*Vertices 2\n*Edges 5\n1 2\n", "12", "line 2: words that"),
    ('*Vertices 2\n*Arcs :1 "a"\n1 2\n*Arcs :2 "b"\n1 2\n', "1>2 1>2", "all relations"),
    ("*Vertices 3\n*Arcs\n1: 2 3 1\n", "2>3", "all relations"),
    ("*Vertices 2\n1 a [1-4]\n*Edges\n1 2 1 [1-2, 4-*]\n", "2a", "changes with time"),
    ("*Vertices 2\n*Edges\n1 2\n*Partition p\n*Vertices 2\n1\n2\n", "12", "line 4: this part"),
    (MARKET + "unsigned-integer hermitian\n2 2 1\n02 1 1\n", "12", ""),
    (MARKET + "real general\n2 2 1\n2 1 1.0D+00\n", "2>1", ""),
    (MARKET + "pattern symmetric\n2 2 2\n2 1\n1 2\n", "12", "line 4: of an entry and its mirror"),
    (MARKET + "pattern general\n2 2 2\n2 1\n2 1\n", "2>1 2>1", "line 4: a repeated entry"),
    (MARKET + "real general\n2 2 2\n2 1 1\n1 2 0\n", "2>1", "line 4: an entry that is zero"),
    (brite("E_RT D", model="Model ( 5 ): 1\nAS Level: Model ( 3 ): 2\0\n\0"), "0>1", ""),
    (brite("E_RT"), "01", "no mark U or D"),
    (node_link("abc", [(2, 0)], directed=True), "c>a", ""),
    (node_link([1, 2, 3], [(0, 1), (1, 2)]), "12 23", "taken as positions"),
    (node_link([1, 0, 2], [(1, 2), (0, 2)]), "02 12", ""),
    (node_link([1, 0, 2], [(0, 1), (1, 2)]), "01 12", "may be positions"),
    (node_link("ab", [({"id": "a"}, {"id": "b"})], graph={"directed": True}), "a>b", ""),
    (node_link("ab", ["ab", "ba"], multigraph=False), "ab ab", "links[1]: a repeated link"),
    (node_link("ab", ["ab"], edges=[{"source": "b"}]), "ab", "ignored: 'edges'"),
    ('{"links": [{"source": "a", "target": "b", "target": "c"}]}', "ac", "repeats a key"),
    (
        '{"nodes": [{"id": "a", "label": NaN}], "links": [{"source": 0, "target": 0}]}',
        "aa",
        "",
    ),
    ("# note\n" * 900 + "1|2|-1\n2|1|0\n", "12", "relationships"),
    ("1|2|1\n2|3|4\n", "1>2 2>3", "source, target, capacity"),
    ("# source|target|loss\n1|2|0\n", "1>2", ""),
    (gexf('mode="dynamic" start="0"'), "ab", ""),
    (gexf('mode="dynamic"', 'start="1"'), "ab", "changes with time"),
    (gexf(inside='<spells><spell end="2"/></spells>'), "ab", "changes with time"),
    (gexf('defaultedgetype="Directed"', 'type="fibre"'), "a>b", "unknown type"),
    ("digraph { a -> b [dir=bak] }", "a>b", "line 1: a 'dir'"),
    ("Source,Target,Type\na,b,Undirect\n", "a>b", "did you mean 'Undirected'"),
    ("delay (ms),target,source\n1,b,a\n", "a>b", ""),
    ("source,target\n#REF!,b\n", "#REF!>b", "line 2: '#REF!' was taken as a node"),
    ("source,target\na,nan\n", "a>nan", "line 2: 'nan' was taken as a node"),
    ("source,target\na,inf\n", "a>inf", "line 2: 'inf' was taken as a node"),
    ("source,target\na,NAT\n", "a>NAT", ""),
    ("(np.int64(1), np.str_('b'))\n", "1>b", ""),
]


@pytest.mark.parametrize(("text", "expected", "notice"), READ, ids=range(len(READ)))
def test_links_and_notices(read, text, expected, notice):
    graph = read("a.txt", text)
    assert links(graph) == expected
    assert [notice in given.text for given in notices_of(graph)] == [True] * bool(notice)


REFUSED = [
    ("*Vertices 2\n*Matrix\n0 1\n0\n", "line 2: announces 4 matrix entries, but has 3"),
    ("*Vertices 2\n*Matrix\n0\n1 1\n0\n", "line 4: row 1 does not end after 2 entries"),
    ("*Vertices 2\n*Egdes\n1 2\n", "line 2: .*did you mean '.edges'"),
    ("*Vertices 3\n1 a\n1 b\n", "line 3: two nodes have the id '1'"),
    ('*Vertices 3\n1 "a b\n', "line 2: a quotation mark is never closed"),
    ("*Vertices 3\n4 a\n", "line 2: expected a node from 1 to 3"),
    (MARKET + "patern general\n2 2 1\n1 2 1\n", "line 1: .*did you mean 'pattern'"),
    (brite("E_RT X"), "line 8: unknown word 'X'"),
    (brite("E_RT D", "E_RT"), "line 9: unknown word 'E_RT'"),
    (brite("E_RT U\0"), "line 8 holds the control character"),
    (node_link("ab", [(0, 2)]), r"links\[0\]: .*unknown node"),
    (gexf('defaultedgetype="direct"'), "unknown word 'direct'"),
    (graphml('edgedefault="direct"'), "line 1: unknown word 'direct'"),
    (graphml(edge='directed="ture"'), "line 1: directed: .*'ture'"),
    ("graph [ directed yes ]", "directed: .*'yes'"),
    ("graph [ node [ id 1 ] edge [ source 1 target 1 source 1 ] ]", "more than one source"),
    ("4 2\n0 7 8\n1 7 8\n3 7 8\n0 1 5\n1 3 5\n", "announces 6 nodes and links, but has 5"),
]


@pytest.mark.parametrize(("text", "cause"), REFUSED, ids=[case[1] for case in REFUSED])
def test_what_is_not_understood_is_refused(read, text, cause):
    with pytest.raises(TopologyError, match=f"a.txt: .*{cause}"):
        read("a.txt", text)


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("two-mode.net", "sx sy sz tx ty tz"),
        ("ragged.net", "1>2 1>3 2>3"),
        ("negative.net", "1>2 1>3 2>3"),
        ("by-index.json", "ab"),
        ("as-rel.txt", "12 23"),
    ],
)
def test_the_links_of_sample_files(samples, name, expected):
    assert links(read_graph(samples / name)) == expected


def test_a_two_mode_matrix_has_a_path_through_each_node_of_the_second_mode(samples):
    network = build_network(read_graph(samples / "two-mode.net"), source="s", sinks=["t"])
    assert network.cuts_before == {"t": 3}


def test_a_misspelt_symmetry_is_named(samples):
    with pytest.raises(TopologyError, match=r"misspelt\.mtx: line 1: .*'genral'.*'general'"):
        read_graph(samples / "misspelt.mtx")


def test_the_ids_that_networkx_writes_need_no_notice(read):
    graph = nx.Graph([(3, 1), (1, 0), (0, 2), (2, 3)])
    found = read("a.json", json.dumps(nx.node_link_data(graph, edges="links")))
    assert (links(found), notices_of(found)) == ("01 02 13 23", ())


def test_an_inet_file_without_its_counts_is_told_how_to_mend_it(read, samples):
    counts, rest = (samples / "inet.txt").read_text().split("\n", 1)
    assert f"add the first line '{counts}'" in str(notices_of(read("a.txt", rest)))
    assert "Inet" not in str(notices_of(read("a.txt", rest, format="edgelist")))


@pytest.mark.parametrize("last", [0, 3], ids=["ring", "path"])
def test_links_in_the_order_of_their_tails_are_not_taken_for_inet_nodes(read, last):
    graph = read("a.txt", f"0 1 5\n1 2 5\n2 {last} 5\n0 2 5\n")
    assert graph.number_of_edges() == 4
    assert "Inet" not in str(notices_of(graph))
