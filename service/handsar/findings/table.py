"""The findings with what the image says at each, and as files for a spreadsheet."""

import csv
import io
import re
from typing import Any

import numpy as np

from handsar.findings.basis import Basis, Plane, follow
from handsar.findings.inspection import Inspection
from handsar.findings.markers import Findings, Marker

# What would start a formula in a cell: at the start of a text, or where semicolons are taken to part the cells.
_FORMULA = re.compile(r"^(?=\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r])|(?<=[;\t])(?=[=+\-@])")


class Finding(Marker, frozen=True):
    """A marker at its places in the image that is shown. `remark` is empty unless it was made on one that differs.

    `level_db` is None outside the image, and `depth_m` where there is nothing to measure it from.
    """

    depth_m: float | None = None
    level_db: float | None = None
    remark: str = ""


def basis_of(shown: Inspection | Basis) -> Basis:
    return shown if isinstance(shown, Basis) else Basis.of_volume(shown.volume)


def read_findings(findings: Findings, shown: Inspection | Basis) -> list[Finding]:
    """`shown` is an image, or else what is known of one that is not there yet."""
    if isinstance(shown, Basis):
        return [_followed(marker, shown, None) for marker in findings.markers]
    basis = basis_of(shown)
    return [_measured(_followed(marker, basis, shown.antennas), shown) for marker in findings.markers]


def _followed(marker: Marker, shown: Basis, antennas: Plane | None) -> Finding:
    places_m = np.array([marker.position_m, *filter(None, [marker.end_m])])
    places_m, remark = follow(places_m, marker.made_on or shown, shown, antennas)
    moved = dict(zip(("position_m", "end_m"), map(tuple, places_m.tolist()), strict=False))
    return Finding(**dict(marker), remark=remark).model_copy(update=moved)


def _measured(finding: Finding, inspection: Inspection) -> Finding:
    voxel = inspection.voxel_at(finding.position_m)
    level_db = None if voxel is None else inspection.level_db(voxel)
    return finding.model_copy(update={"depth_m": inspection.depth_m(finding.position_m), "level_db": level_db})


def findings_table(name: str, findings: Findings, shown: Inspection | Basis) -> list[list[Any]]:
    """A header, then a row for each finding. Lengths are in millimetres, and None is an empty cell."""
    region = shown.volume.region if isinstance(shown, Inspection) and shown.volume.region.is_turned else None
    basis = basis_of(shown)
    image = f"{'autofocused' if basis.autofocused else 'original'}, {basis.material}"
    header = ["number", "kind", "label", "note", "x_mm", "y_mm", "z_mm", "depth_mm", "level_db", "length_mm"]
    header += ["end_x_mm", "end_y_mm", "end_z_mm", "scan", "site", "operator", "image", "remark"]
    rows: list[list[Any]] = [header + (["region_x_mm", "region_y_mm", "region_z_mm"] if region else [])]
    for each in read_findings(findings, shown):
        rows.append(
            [
                *(each.id, "measurement" if each.end_m else "marker", each.label, each.note),
                *map(_in_mm, (*each.position_m, each.depth_m)),
                None if each.level_db is None else round(each.level_db, 1) + 0.0,
                *map(_in_mm, (each.length_m, *(each.end_m or [None] * 3))),
                *(name, findings.site, findings.operator, image, each.remark),
                *map(_in_mm, region.to_local(np.array(each.position_m)) if region else ()),
            ]
        )
    return rows


def as_csv(table: list[list[Any]]) -> bytes:
    """With a byte-order mark, by which Excel knows UTF-8, and an apostrophe before what it would run as a formula."""
    text = io.StringIO()
    csv.writer(text).writerows(
        [_FORMULA.sub("'", cell) if isinstance(cell, str) else cell for cell in row] for row in table
    )
    return text.getvalue().encode("utf-8-sig", errors="replace")


def as_xlsx(table: list[list[Any]]) -> bytes:
    """Its cells have types, so a label such as 007 or 1-2 stays as it was typed, which CSV cannot promise."""
    from openpyxl import Workbook  # slow to import
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book, file = Workbook(), io.BytesIO()
    sheet = book.worksheets[0]
    sheet.title, sheet.freeze_panes = "Findings", "A2"
    for row, cells in enumerate(table, 1):
        for column, value in enumerate(cells, 1):
            if isinstance(value, str):
                sheet.cell(row, column, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value)).data_type = "s"
            else:
                sheet.cell(row, column, value)
    book.save(file)
    return file.getvalue()


def _in_mm(length_m: float | None) -> float | None:
    return None if length_m is None else round(1e3 * float(length_m), 2) + 0.0
