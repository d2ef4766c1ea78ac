"""What a spec wants of each region, for those who draw it."""

from collections.abc import Iterator
from enum import Enum

from intersample.core.stl.formula import Formula, Predicate, Until, Within, children


class Role(Enum):
    """A role in words, and the colour that it has in every picture."""

    REACH = "to reach", "#15803d"
    AVOID = "to stay out of", "#d02b2b"
    WAIT = "to stay out of at first", "#7c3aed"
    OTHER = "other region", "#5f6b7a"

    def __init__(self, meaning: str, colour: str) -> None:
        self.meaning, self.colour = meaning, colour


def role(formula: Formula | None, region: str) -> Role:
    """Return the region's one role. It is `OTHER` if the spec gives it none, or several."""
    wants = set(_wants(formula, region, Role.AVOID)) if formula else set()
    return wants.pop() if len(wants) == 1 else Role.OTHER


def _wants(formula: Formula, region: str, outside: Role) -> Iterator[Role]:
    words = formula.text.replace("(", " ").replace(")", " ").replace("!", " not ").split()
    if isinstance(formula, Within) and [word for word in words if word != "not"] == [region]:
        yield Role.REACH if formula.inside else outside
    if isinstance(formula, Predicate) and words in ([region], ["not", region]):
        yield Role.REACH if words == [region] else outside
    for place, child in enumerate(children(formula)):
        waits = isinstance(formula, Until) and place == 0
        yield from _wants(child, region, Role.WAIT if waits else outside)
