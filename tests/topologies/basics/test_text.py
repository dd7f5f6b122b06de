import codecs
import os

import pytest

from topologies import TopologyError
from topologies.basics.text import did_you_mean, read_text

TEXT = "from,to\nZürich,Genève €\n"


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "cp1252"]
    + [f"utf-{bits}{order}" for bits in (16, 32) for order in ("", "-le", "-be")],
)
def test_every_way_of_saving_reads_the_same(tmp_path, encoding, newline):
    path = tmp_path / "saved"
    path.write_bytes(TEXT.replace("\n", newline).encode(encoding))
    assert read_text(path, max_bytes=1000) == TEXT


def test_an_xml_declaration_names_the_encoding(tmp_path):
    text = '<?xml version="1.0" encoding="ISO-8859-2"?><a>Łódź</a>'
    (tmp_path / "a").write_bytes(text.encode("iso-8859-2"))
    assert read_text(tmp_path / "a", max_bytes=1000) == text


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"x" * 101, "larger than the limit of 100 bytes"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "not a text file"),
        (b"\0" * 64, "not a text file"),
        (b"PK\x03\x04abc", "spreadsheet"),
        (b"a,b\nc,\x1b[0m", "line 2 holds the control character"),
        ("Köln\nGenève".encode() + b"\xe9", "line 2: mixes UTF-8"),
        (codecs.BOM_UTF16_LE + b"a\0b", "UTF-16 text, but is damaged"),
    ],
)
def test_a_bad_file_is_named_with_its_cause(tmp_path, content, cause):
    (tmp_path / "bad.txt").write_bytes(content)
    with pytest.raises(TopologyError, match=f"bad.txt: .*{cause}"):
        read_text(tmp_path / "bad.txt", max_bytes=100)


def test_missing_files_and_directories(tmp_path):
    with pytest.raises(TopologyError, match="absent: no such file"):
        read_text(tmp_path / "absent", max_bytes=1)
    with pytest.raises(TopologyError, match="is a directory"):
        read_text(tmp_path, max_bytes=1)


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="needs named pipes")
def test_a_pipe_is_refused_without_waiting(tmp_path):
    os.mkfifo(tmp_path / "pipe")
    with pytest.raises(TopologyError, match="a pipe or a device"):
        read_text(tmp_path / "pipe", max_bytes=1)


def test_did_you_mean():
    assert did_you_mean("LOS", ["loss", "delay"]) == "; did you mean 'loss'?"
    assert did_you_mean("zebra", ["loss", "delay"]) == ""
