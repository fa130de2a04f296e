"""Searching and sorting the library."""

import re
import unicodedata
from functools import lru_cache
from typing import Literal

from handsar.live.scan import LiveScan

Order = Literal["newest", "oldest", "name", "size"]


def find_scans(newest_first: list[LiveScan], words: str, order: Order) -> list[LiveScan]:
    """Those that have every word in their texts, whatever its case and accents."""
    wanted = _folded(words).split()
    found = [scan for scan in newest_first if all(word in _folded(_texts(scan)) for word in wanted)]
    if order == "oldest":
        found.reverse()
    elif order == "name":
        found.sort(key=lambda scan: _natural(scan.record.name))
    elif order == "size":
        found.sort(key=lambda scan: -scan.record.tally.size)
    return found


def _texts(scan: LiveScan) -> str:
    record, findings = scan.record, scan.findings.now
    labels = " ".join(marker.label for marker in findings.markers)
    return f"{record.name} {(record.measured or record.created).date()} {findings.site} {findings.operator} {labels}"


@lru_cache(maxsize=2**14)
def _folded(text: str) -> str:
    """Without case, accents, or the invisible marks that pasted text brings."""
    letters = unicodedata.normalize("NFKD", text.casefold())
    return "".join(each for each in letters if not unicodedata.combining(each) and unicodedata.category(each) != "Cf")


def _natural(name: str) -> list[str | int]:
    """So that Wall 2 comes before Wall 10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"([0-9]+)", _folded(name)))]
