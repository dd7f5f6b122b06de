"""Reads graph files. A new format needs a function that fills a `Draft`, listed in `READERS`."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

from topologies.basics.graph import Graph, add_notices, normalise, spelling_notices
from topologies.basics.text import decode, read_bytes
from topologies.errors import Notice, TopologyError, quoted
from topologies.limits import MAX_FILE_BYTES
from topologies.readers.draft import Draft
from topologies.readers.formats import FORMATS, READERS, named_format, recognise
from topologies.readers.graph_file import GraphFile
from topologies.readers.link_keys import COLUMNS, column_keys
from topologies.readers.unpacking import SUFFIXES, unpacked

__all__ = ["COLUMNS", "FORMATS", "read_graph"]


def read_graph(
    path: str | os.PathLike[str],
    *,
    format: str | None = None,
    columns: Sequence[str] | None = None,
    encoding: str | None = None,
) -> Graph:
    """Read a graph file, which may be compressed, into a normalised multigraph.

    `format` is one of `FORMATS`; by default the suffix and the content decide. `columns`, from
    `COLUMNS`, name a list's columns. What was assumed or left out reaches `Network.notices`.
    A delay without a unit is in milliseconds in a file, and in seconds in the graph.
    """
    chosen = None if format is None else named_format(format)
    keys = None if columns is None else column_keys(columns)
    try:
        text, notices = _text(Path(path), encoding)
        name = Path(Path(path).name.lower())
        plain_name = name.stem if name.suffix in SUFFIXES else name.name
        file = GraphFile(text, plain_name, keys, format_given=chosen is not None)
        kind, guessed = (chosen, False) if chosen else recognise(file)
        if guessed:
            guess = f'not given, so the file was read as "{kind}"'
            notices.append(Notice("topology.format", guess))
        graph = _parse(file, kind)
    except TopologyError as error:
        raise TopologyError(f"{path}: {error}", key=error.key) from None
    add_notices(graph, [*notices, *spelling_notices(graph, "topology.file")])
    return graph


def _text(path: Path, encoding: str | None) -> tuple[str, list[Notice]]:
    data = unpacked(read_bytes(path, MAX_FILE_BYTES), MAX_FILE_BYTES)
    text, guessed = decode(data, encoding)
    if not text.strip():
        raise TopologyError("is empty")
    odd = re.search(r"[^\x00-\x7f]", text) if guessed else None
    if not odd:
        return text, []
    before, after = text[: odd.start()][-20:], text[odd.start() :][:20]
    word = re.split(r'[\s,;|"<>]', before)[-1] + re.split(r'[ \t\n,;|"<>]', after)[0]
    guess = f"the file is not UTF-8, so it was read as Windows-1252, which gives {quoted(word)}"
    return text, [Notice("topology.encoding", guess)]


def _parse(file: GraphFile, kind: str) -> Graph:
    reader, draft = READERS[kind], Draft()
    if file.columns and not reader.has_columns:
        raise TopologyError(f'the format "{kind}" has no columns to name', key="columns")
    # In GEXF, `columns` renames only the weight, so it is no help with the other values.
    values_key = "topology.columns" if reader.has_columns and kind != "gexf" else "topology.file"
    try:
        reader.parse(file, draft)
        return normalise(draft.graph(values_key))
    except TopologyError as error:
        message = f"{draft.place}: {error}" if draft.place else str(error)
        if file.format_given and not error.key and (likely := _other_format(file, kind)):
            raise TopologyError(f'{message}; it looks like "{likely}"', key="format") from None
        raise TopologyError(message, key=error.key) from None


def _other_format(file: GraphFile, kind: str) -> str | None:
    """Another format that can read the file, to suggest when the user's choice has failed."""
    try:
        likely, _ = recognise(file)
        return likely if likely != kind and _parse(file, likely) else None
    except TopologyError:
        return None
