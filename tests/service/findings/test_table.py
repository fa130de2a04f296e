import csv
import io

import openpyxl
import pytest

from handsar.findings.basis import Basis
from handsar.findings.markers import Findings, NewMarker
from handsar.findings.table import as_csv, as_xlsx, findings_table

FORMULAS = ["=1+1", "+1", "-2+3", "@SUM(A1)", "  =1", "\t1", "\uff1d1"]
PLAIN = ['a "b", c\r\n- d', "Küche 壁", "007", "1-2", "#N/A", ""]


def table_of(texts):
    findings = Findings(site=texts[0])
    for text in texts:
        findings = findings.with_marker(NewMarker(position_m=(-0.0125, 0, 1), label=text, end_m=(-0.0125, 0.03, 1.04)))
    return findings_table("=name", findings, Basis())


def test_csv_keeps_text_and_numbers_and_holds_no_formula():
    text = as_csv(table_of([*FORMULAS, *PLAIN, "a;=1"])).decode()
    rows = list(csv.DictReader(io.StringIO(text.removeprefix("\ufeff"), newline="")))
    assert text.startswith("\ufeff")
    assert [row["label"] for row in rows] == [*(f"'{formula}" for formula in FORMULAS), *PLAIN, "a;'=1"]
    assert [rows[0][key] for key in ("site", "scan", "x_mm", "length_mm")] == ["'=1+1", "'=name", "-12.5", "50.0"]


@pytest.mark.parametrize(("text", "kept"), [("=1+1", "=1+1"), ("007", "007"), ("#N/A", "#N/A"), ("a\x00", "a\ufffd")])
def test_xlsx_keeps_text_as_it_was_typed(text, kept):
    sheet = openpyxl.load_workbook(io.BytesIO(as_xlsx(table_of([text])))).active
    assert (sheet["C2"].value, sheet["C2"].data_type, sheet["E2"].value) == (kept, "s", -12.5)
