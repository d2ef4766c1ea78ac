"""The statements of a spec as syntax trees, with errors that point at the place."""

import re
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from lark import Lark, Token, Tree, UnexpectedInput, UnexpectedToken

from intersample.core.errors import InputError

MAX_CHARACTERS = 50_000
MAX_NESTING = 64
WINDOW_HINT = "A window is two times, as in [0, 1.5] or [0:200ms]."

Node = Tree[Any]

_QUOTED = r"""("[^"\n]+"|'[^'\n]+'|`[^`\n]+`)"""
_COMMENT = re.compile(rf"{_QUOTED}|#.*|//.*|/\*[\s\S]*?\*/")
_TYPE = r"(?:float|real|int|long|bool|complex)"
_WORD = r"(?!(?:and|or|implies|iff|xor|until|since|unless)\b)[\w.]+"
_ENDS = r"(?=[ \t]*(?:[;\n]|\Z))"
# RTAMT's declarations say nothing that the log does not. A value that follows one is kept.
_DECLARATION = re.compile(
    rf"(?:^|(?<=;))[ \t]*(?:specification[ \t]+{_WORD}{_ENDS}|from[ \t]+[\w.]+[ \t]+import[ \t]+\w+"
    rf"|@[ \t]*topic[ \t]*\(.*?\)"
    rf"|(?:(?:input|output|internal)[ \t]+{_WORD}|{_TYPE})[ \t]+{_WORD}{_ENDS}"
    rf"|(?:(?:const|input|output|internal)[ \t]+)?(?:{_TYPE}|const)(?=[ \t]+\w+[ \t]*=(?!=)))",
    re.MULTILINE,
)
_STATEMENT = re.compile(rf"(?:{_QUOTED}|[^;])+")
_PLAIN_NAME = re.compile(r"[^\W\d]\w*(\.\w+|\[\d+\])*|/[^\W\d]\w*(/[^\W\d]\w*|\.\w+|\[\d+\])*")


class Statement(NamedTuple):
    """`name = body`, or a body alone."""

    name: Token | None
    equals: Token | None
    body: Node


class Source:
    """The text of a spec, and its statements. The last one is what must hold."""

    def __init__(self, text: str) -> None:
        if len(text) > MAX_CHARACTERS:
            raise InputError(f"spec: {len(text)} characters long; the limit is {MAX_CHARACTERS}.")
        self._text = text
        bare = _COMMENT.sub(lambda found: found[1] or _blank(found), text)
        self._code = _DECLARATION.sub(_blank, bare)
        self.statements = [
            statement
            for found in _STATEMENT.finditer(self._code)
            for statement in self._split(*found.span())
        ]
        if not self.statements:
            raise self.error(len(text.rstrip()), "there is no formula. Write one, as in G(x <= 2).")

    def words(self, node: Node) -> str:
        """Return a part as it was written, on one line and with no comments."""
        return " ".join(self._code[node.meta.start_pos : node.meta.end_pos].split())

    def error(self, place: int | Node | Token, problem: str) -> InputError:
        """Return an error that shows the place."""
        text, at = self._text, position(place)
        start = max(text.rfind("\n", 0, at) + 1, at - 60)
        line = text[start : at + 30].split("\n")[0].replace("\t", " ")
        where = f"character {at + 1}"
        if "\n" in text.strip():
            where += f", line {text.count(chr(10), 0, at) + 1}"
        return InputError(f"spec, {where}: {problem}\n  {line}\n  {' ' * (at - start)}^")

    def _split(self, start: int, end: int) -> Iterator[Statement]:
        """A line that cannot go on with the statement before it begins another."""
        while self._code[start:end].strip():
            try:
                yield self._statement(start, end)
                return
            except UnexpectedInput as error:
                at = error.pos_in_stream or 0
                before = self._code[start:at]
                if (
                    _ended(error)
                    or not before.strip()
                    or "\n" not in before[len(before.rstrip()) :]
                ):
                    raise self._syntax_error(error, start, end) from None
                try:
                    yield self._statement(start, at)
                except UnexpectedInput:
                    raise self._syntax_error(error, start, end) from None
                start = at

    def _statement(self, start: int, end: int) -> Statement:
        parts: list[Any] = _grammar().parse(" " * start + self._code[start:end]).children
        level = parts[-1:]
        for _ in range(MAX_NESTING):
            level = [child for node in level for child in node.children if isinstance(child, Tree)]
        if level:
            raise self.error(level[0], f"nested past the limit of {MAX_NESTING} deep.")
        return Statement(*parts)

    def _syntax_error(self, error: UnexpectedInput, start: int, end: int) -> InputError:
        code = self._code[:end]
        if _ended(error):
            unclosed = code.count("(", start) > code.count(")", start)
            hint = "A ')' is missing." if unclosed else "Complete it."
            return self.error(len(code.rstrip()), f"the formula ends too soon. {hint}")
        at = error.pos_in_stream or 0
        found = re.split(r"(?<=\w)\b|(?<=[^\w<>=])|(?<=[<>=])(?![<>=])", code[at:], maxsplit=1)[0]
        hint = "Check the operators and brackets here."
        if found in ("<", "<=", ">", ">="):
            hint = "A comparison has two sides; join several with 'and'."
        elif found == "=":
            hint = "Compare with <=, >=, <, > or ==."
        elif code.count("[", start, at) > code.count("]", start, at):
            hint = WINDOW_HINT
        return self.error(at, f"unexpected '{found}'. {hint}")


def position(place: int | Node | Token) -> int:
    """Return the character at which a part begins."""
    if isinstance(place, Tree):
        return place.meta.start_pos
    return place if isinstance(place, int) else place.start_pos or 0


def name_of(node: Node) -> str:
    """Return the name that a `name` node holds, without its quotes."""
    token: Any = node.children[0]
    return str(token[1:-1] if token.type == "QUOTED" else token)


def spelled(name: str) -> str:
    """Return a column's name as a spec must write it."""
    return name if _PLAIN_NAME.fullmatch(name) else f"`{name}`"


@cache
def _grammar() -> Lark:
    source = Path(__file__).with_name("grammar.lark").read_text(encoding="utf-8")
    return Lark(source, parser="lalr", propagate_positions=True)


def _ended(error: UnexpectedInput) -> bool:
    return isinstance(error, UnexpectedToken) and error.token.type == "$END"


def _blank(found: re.Match[str]) -> str:
    return re.sub(r"[^\n]", " ", found[0])
