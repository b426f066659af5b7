"""What a poverty map estimates: each indicator, at each line, for each part of an area."""

from collections.abc import Iterable
from typing import Any, NamedTuple

from geosae.census.indicators import MEANS, ORDERED, POVERTY, QUANTILES
from geosae.census.subgroups import Subgroups
from geosae.errors import check_choice
from geosae.inputs.transforms import Link, MixedLink
from geosae.io.keys.columns import as_list
from geosae.wording import Language

MAIN_LINE = ""  # the name of `line`, beside those of `lines`


class Response(NamedTuple):
    name: str
    label: str
    indicator: str
    line: str | None  # its name, if the indicator has one
    part: int  # see Subgroups

    @property
    def is_additive(self) -> bool:
        return self.indicator in MEANS

    @property
    def is_amount(self) -> bool:
        return self.indicator in ("mean", *QUANTILES)

    @property
    def is_share(self) -> bool:
        return self.indicator in (*POVERTY, "gini")


def checked_indicators(indicators: Any) -> list[str]:
    names = list(dict.fromkeys(as_list(indicators)))
    for name in names or [None]:
        check_choice("indicators", name, (*MEANS, *ORDERED))
    return names


def responses_of(
    indicators: list[str], lines: Iterable[str], subgroups: Subgroups
) -> list[Response]:
    """Those of whole areas come first."""
    words, found = Language("en").words["indicators"], []
    for part in range(subgroups.count):
        for indicator in indicators:
            for line in lines if indicator in POVERTY else [None]:
                name = subgroups.name(f"{indicator}_{line}" if line else indicator, part)
                details = ", ".join(filter(None, [line, subgroups.detail(part)]))
                label = f"{words[indicator]}: {details}" if details else words[indicator]
                found.append(Response(name, label, indicator, line, part))
    return found


def link_of(responses: list[Response], transform: str | None) -> MixedLink:
    """The scales on which each response keeps to its range."""
    amounts = Link("log" if transform in ("log", "box_cox") else None)
    links = [
        amounts if own.is_amount else Link("logit" if own.is_share else "log") for own in responses
    ]
    return MixedLink(links=tuple(links))
