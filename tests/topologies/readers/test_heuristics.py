"""The guesses about a file's top, separator and encoding hold for files as people write them."""

import pytest

from topologies import TopologyError


def links(graph):
    return sorted(graph.edges())


def test_a_header_is_found_below_a_long_title(read):
    title = "".join(f"Remark {number}\n" for number in range(20))
    assert links(read("a.csv", f"{title}target,source\na,b\n")) == [("b", "a")]


def test_a_list_without_a_header_may_have_several_titles(read):
    text = "Backbone\nSurvey\nDraft\nInternal\na,b\nb,c\n"
    assert links(read("a.csv", text)) == [("a", "b"), ("b", "c")]


def test_a_column_of_names_is_refused_and_not_skipped_as_titles(read):
    names = "".join(f"town{number}\n" for number in range(10))
    with pytest.raises(TopologyError, match="line 1: expected two node names"):
        read("a.csv", f"{names}a,b\nb,c\n")


def test_a_matrix_may_have_a_title_and_a_subtitle(read):
    text = "Backbone\nSurvey\n,a,b\na,0,1\nb,0,0\n"
    assert links(read("a.csv", text)) == [("a", "b")]


def test_the_mark_of_another_format_counts_only_near_the_top(read):
    rows = "".join(f"n{number} n{number + 1}\n" for number in range(1000))
    assert read("a.txt", f"{rows}# made with topo.addLink(a, b)\n").number_of_edges() == 1000


def test_spaces_in_titles_and_names_do_not_outvote_the_separator(read):
    text = "The whole backbone\nNew York;San Jose\nSan Jose;El Paso\n"
    assert links(read("a.txt", text)) == [
        ("New York", "San Jose"),
        ("San Jose", "El Paso"),
    ]


def test_only_a_column_that_is_very_like_a_known_one_is_a_typing_error(read):
    assert links(read("a.csv", "source,target,cost,class,day\na,b,1,2,3\n")) == [("a", "b")]
    with pytest.raises(TopologyError, match="did you mean 'capacity'"):
        read("a.csv", "source,target,capacty\na,b,1\n")


def test_a_few_zero_bytes_do_not_make_a_file_utf16(read):
    with pytest.raises(TopologyError, match="line 21 holds the control character"):
        read("a.txt", b"a b\n" * 20 + b"c\0 d\0\n")
