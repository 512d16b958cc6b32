"""The Society of Actuaries' XTbML tables."""

from xml.etree.ElementTree import ParseError

import pandas as pd
from defusedxml import DefusedXmlException, ElementTree

from mortlab.reading.layout import Block
from mortlab.support.errors import DataError


def read_block(text: str, file: str, notes: list[str]) -> tuple[Block, str]:
    """The table by age alone, and its name."""
    try:
        root = ElementTree.fromstring(text.lstrip(), forbid_dtd=True)
    except DefusedXmlException:
        raise DataError(f"{file} declares XML entities or a DTD, which mortlab does not follow. Remove them.") from None
    except ParseError as error:
        raise DataError(f"{file} is not well-formed XML ({error}). Download it again.") from None
    tables = root.findall("{*}Table")
    axes = [[axis.findtext("{*}AxisName", "").strip() for axis in table.findall(".//{*}AxisDef")] for table in tables]
    by_age = [table for table, names in zip(tables, axes) if names == ["Age"]]
    if len(by_age) != 1:
        raise DataError(f"{file} must be XTbML with one table by age alone, but its tables have the axes {axes}.")
    content = root.findtext(".//{*}ContentType", "").strip()
    if any(word in content.lower() for word in ("scale", "lapse", "termination", "claim", "incidence", "factor")):
        raise DataError(f"{file} holds {content!r}, not probabilities of dying.")
    if by_age[0].findtext(".//{*}ScalingFactor", "0").strip() not in ("0", "0.0"):
        raise DataError(
            f"{file} has a ScalingFactor other than 0. Export its values as CSV and state their unit with per=."
        )
    if len(tables) > 1:
        notes.append("The file has select and ultimate tables: this is the ultimate table.")
    name = " ".join(root.findtext(".//{*}TableName", file).split())
    cells = [[value.get("t", ""), (value.text or "").strip()] for value in by_age[0].findall(".//{*}Y")]
    if not cells:
        raise DataError(f"{file} holds no values.")
    body = pd.DataFrame(cells, index=range(1, len(cells) + 1), dtype=object)
    return Block(body, [["age"], ["qx"]], 0, delimiter=","), name
