"""Splits text into tokens, for the two formats that have a grammar: GML and DOT."""

import re
from typing import NoReturn

from topologies.errors import TopologyError, quoted
from topologies.limits import MAX_TOKENS, check_tokens


class Tokens:
    """This walks through a text, one match of `pattern` at a time.

    `kind` is the name of the group that matched, or "end", and `text` is what it matched. Matches
    of the group "skip" are passed over, and so is white space.
    """

    def __init__(self, source: str, pattern: str) -> None:
        self._source = source
        self._pattern = re.compile(rf"\s*+(?:{pattern}|(?P<end>\Z)|(?P<stray>.))", re.DOTALL)
        # Counting first refuses a huge text in a fraction of the time that parsing takes.
        check_tokens(self._pattern.subn("", source, count=MAX_TOKENS + 1)[1])
        self._brackets = self._end = self._counted = 0
        self._line = 1
        self.start = 0
        self.kind = self.text = ""
        self.take()

    @property
    def line(self) -> int:
        """The line of the current token."""
        self._line += self._source.count("\n", self._counted, self.start)
        self._counted = self.start
        return self._line

    def take(self) -> str:
        """Return the current token's text and move to the next."""
        taken = self.text
        while True:
            match = self._pattern.match(self._source, self._end)
            assert match and match.lastgroup  # the last two groups match anything
            self.kind, self._end = match.lastgroup, match.end()
            if self.kind != "skip":
                self.text, self.start = match[self.kind], match.start(self.kind)
                return taken

    def at(self, *texts: str) -> bool:
        """Whether the current token is one of these signs or keywords, without quotes."""
        return self.kind in ("sign", "word") and self.text.casefold() in texts

    def accept(self, *texts: str) -> bool:
        """Move past the current token if it is one of these signs or keywords."""
        if found := self.at(*texts):
            self.take()
        return found

    def take_bracketed(self) -> str:
        """Return what lies between the current "<" and its matching ">"."""
        depth = 0
        for bracket in re.compile("[<>]").finditer(self._source, self.start):
            depth += 1 if bracket[0] == "<" else -1
            self._brackets += 1
            check_tokens(self._brackets)
            if not depth:
                inside, self._end = self._source[self.start + 1 : bracket.start()], bracket.end()
                self.take()
                return inside
        raise TopologyError(f"line {self.line}: a '<' is never closed")

    def refuse(self, expected: str) -> NoReturn:
        found = "the end of the file" if self.kind == "end" else quoted(self.text)
        if self.kind == "unclosed" or (self.kind, self.text) == ("stray", '"'):
            found = f"a {self.text} that is never closed"
        raise TopologyError(f"line {self.line}: expected {expected}, found {found}")
