"""Splits the text of a table into numbered rows of cells."""

import csv
import re
from collections.abc import Iterable, Iterator

from topologies.basics.graph import clean_name
from topologies.errors import TopologyError
from topologies.limits import MAX_TOKENS, check_size, check_tokens

DELIMITERS = "\t;,| "
# The header and the separator are sought in so many rows: enough to pass a long title block.
TOP_ROWS = 30
# Signs between two names, and whether they give a direction.
ARROWS = {"->": True, "-->": True, "=>": True, "→": True, "--": False, "<->": False, "-": False}
# NumPy and pandas print a value as a call, such as np.int64(3).
WRAPPED_VALUE = re.compile(r"\b(?:np\.\w+|Timedelta)\(('[^']*'|[^(),]*)\)")
_LONGEST_LINE = 10_000
_SPACED = re.compile(r"""\{.*|"[^"]*"|#.*|\S+""")
_OPEN_QUOTE = re.compile(r'(?:^|[\t;,|] *)"(?:[^"]|"")*+$')
# A horizontal line in a table from Markdown or from a database's shell.
_RULE = re.compile(r"[\s|+:]*+[-=]{3}[-=\s|+:]*+")
# What a spreadsheet shows for a formula that failed.
is_error = re.compile(r"#(N/A|DIV/0!|REF!|VALUE!|NAME\?|NUM!|NULL!)").match
_TUPLE = re.compile(r"[\s\[]*+[(\[]([^()\[\]]*+)[)\]][\s,\]]*+")

Line = tuple[int, str]
Row = tuple[int, list[str]]


def split_lines(text: str) -> list[Line]:
    """The numbered lines that are not blank. A quoted cell may run on over several."""
    check_tokens(sum(text.count(separator) for separator in "\n" + DELIMITERS.strip(" ")))
    check_tokens(len(text.split(maxsplit=MAX_TOKENS)))
    lines: list[Line] = []
    rows, quote_open = 0, False
    for number, line in enumerate(text.split("\n"), start=1):
        if quote_open:
            number, earlier = lines.pop()
            line = f"{earlier} {line}"
        elif not line.strip(DELIMITERS + '"\xa0') or _RULE.fullmatch(line):
            continue
        elif not is_comment(line):
            rows += 1
            check_size(0, rows - TOP_ROWS)
        lines.append((number, line))
        if len(line) > _LONGEST_LINE:
            if quote_open:
                break
            raise TopologyError(f"line {number}: longer than {_LONGEST_LINE:,} characters")
        if line.count('"') % 2 == 0 or is_comment(line):
            quote_open = False
        elif not quote_open:
            quote_open = bool(_OPEN_QUOTE.search(line))
    if quote_open:
        raise TopologyError(f"line {lines[-1][0]}: a quotation mark is never closed")
    return _without_brackets(lines)


def _without_brackets(lines: list[Line]) -> list[Line]:
    """Remove the brackets if every row is a printed tuple, such as ('a', 'b')."""
    tuples = {at: _TUPLE.fullmatch(WRAPPED_VALUE.sub(r"\1", line)) for at, line in lines}
    if not all(tuples[at] or is_comment(line) for at, line in lines):
        return lines
    return [(at, row[1].replace("'", '"') if (row := tuples[at]) else line) for at, line in lines]


def has_arrow(cells: list[str]) -> bool:
    return len(cells) > 2 and cells[1] in ARROWS


def is_comment(line: str) -> bool:
    return line.lstrip().startswith(("#", "%", "//")) and not is_error(line)


def split_cells(line: str, delimiter: str) -> list[str]:
    """A line's cells, trimmed, without the empty ones at its end."""
    if delimiter == " ":
        cells = [cell.strip('"') for cell in _SPACED.findall(line) if not cell.startswith("#")]
    else:
        # NetworkX ends a row with a dictionary, whose commas separate no cells.
        start = line.find("{'") if line.rstrip().endswith("}") else -1
        plain, rest = (line, "") if start < 0 else (line[:start], line[start:])
        cells = next(csv.reader([plain], delimiter=delimiter, skipinitialspace=True), []) or [""]
        cells[-1] += rest
    cells = [clean_name(cell) for cell in cells]
    while cells and not cells[-1]:
        cells.pop()
    return cells


def split_rows(lines: Iterable[Line], delimiter: str) -> Iterator[Row]:
    for number, line in lines:
        if not is_comment(line) and (cells := split_cells(line, delimiter)):
            yield number, cells
