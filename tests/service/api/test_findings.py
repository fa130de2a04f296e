"""Markers, echoes and the report, over HTTP and from the command line."""

import csv
import io
import re

import pytest
from typer.testing import CliRunner

from handsar.cli.commands import app
from handsar.findings.markers import FINDINGS
from handsar.live.errors import StateError
from handsar.live.store.findings_file import FindingsFile
from support.raw_adapter import TARGET_M

MARKUP = '<script>alert("x")</script> & {{ 7 * 7 }}'
ESCAPED = "&lt;script&gt;alert(&#34;x&#34;)&lt;/script&gt; &amp; {{ 7 * 7 }}"


def run(*words):
    result = CliRunner().invoke(app, list(map(str, words)), catch_exceptions=False)
    assert result.exit_code == 0, result.output


@pytest.fixture
def url(service, adapter):
    """Of a finished scan with a site, an operator and a marker."""
    url = f"/api/scans/{adapter.whole_scan(30, name=MARKUP)['id']}"
    service.http.patch(url, json={"site": MARKUP, "operator": "Zoë"}).raise_for_status()
    marker = {"position_m": TARGET_M.tolist(), "label": MARKUP, "note": MARKUP}
    assert service.http.post(f"{url}/markers", json=marker).json() == marker | {"id": 1, "end_m": None}
    return url


def test_findings_outlast_imaging_a_delete_and_a_journey_in_the_recording(service, url):
    http = service.http
    http.post(f"{url}/markers", json={"position_m": [0, 0, 0]}).raise_for_status()
    assert http.delete(f"{url}/markers/2").status_code == 204
    assert http.post(f"{url}/markers", json={"position_m": [9, 0, 0], "end_m": [9, 0.3, 0.4]}).json()["id"] == 3
    assert http.patch(f"{url}/markers/3", json={"note": "Far"}).json()["end_m"] == [9, 0.3, 0.4]
    markers = http.get(f"{url}/markers").json()

    http.patch(url, json={"options": {"quality": "fast"}}).raise_for_status()
    http.delete(url).raise_for_status()
    restored = http.post(
        f"{url.replace('scans', 'deleted')}/restore"
    ).json()  # which reads the folder as a restart does
    uploaded = http.post("/api/scans", content=http.get(f"{url}/recording").content).json()
    for scan in restored, uploaded:
        assert (scan["site"], scan["operator"]) == (MARKUP, "Zoë")
        assert http.get(f"/api/scans/{scan['id']}/markers").json() == markers
    assert len(http.get("/api/scans", params={"search": "zoe"}).json()) == 2

    (echo,) = http.get(f"{url}/echoes", params={"count": 1}).json()
    assert [*echo["position_m"], echo["depth_m"]] == pytest.approx([*TARGET_M, TARGET_M[2]], abs=0.012)
    near, far = csv.DictReader(io.StringIO(http.get(f"{url}/findings?format=csv").text))
    assert (near["depth_mm"], far["level_db"], far["length_mm"]) == ("250.0", "", "500.0")
    assert float(near["level_db"]) > -3


def test_bad_requests_name_their_fault_and_change_nothing(service, url):
    for body, words in [
        ('{"position_m": [0, 0]}', "position_m"),
        ('{"position_m": [0, 0, NaN]}', "finite"),
        ('{"position_m": [0, 0, "1"]}', "number"),
        ('{"position_m": [0, 0, 0], "label": "\\ud800"}', "label"),
        ('{"position_m": [0, 0, 0], "notes": ""}', "notes"),
    ]:
        refusal = service.http.post(f"{url}/markers", content=body, headers={"Content-Type": "application/json"})
        assert refusal.status_code == 422 and words in refusal.json()["detail"]
    assert service.http.delete(f"{url}/markers/7").status_code == 404
    assert len(service.http.get(f"{url}/markers").json()) == 1
    assert "misses the image" in service.http.get(f"{url}/report?gate_from_m=30&gate_to_m=80").json()["detail"]


def test_the_report_stands_alone_and_leads_with_its_warnings(service, adapter):
    adapter.start(name=MARKUP, expected_sweeps=100)
    adapter.deliver(range(30))
    url = f"/api/scans/{adapter.scan()['id']}"
    service.http.post(f"{url}/finish").raise_for_status()
    service.http.patch(url, json={"site": MARKUP, "operator": MARKUP}).raise_for_status()
    service.http.post(f"{url}/markers", json={"position_m": [0, 0, 0.2], "label": MARKUP, "note": MARKUP})
    html = service.http.get(f"{url}/report?gate_from_m=0.25&gate_to_m=0.3&utc_offset_minutes=-210").text
    assert html.count(ESCAPED) == 6 and "<script" not in html
    assert all(link.startswith(("data:", "#")) for link in re.findall(r'(?:href="|src="|url\()(.{5})', html))
    assert html.index("cut short after 30 of 100") < html.index("<svg")
    for words in ("only z 250.0 to 300.0 mm", "outside the gate", "not calibrated", "Coverage of the", "UTC-03:30"):
        assert words in html


def test_the_command_reports_on_a_recording_a_scans_folder_and_a_volume(service, url, tmp_path):
    for name, route in ("scan.mcap", "recording"), ("volume.npz", "volume"):
        (tmp_path / name).write_bytes(service.http.get(f"{url}/{route}").content)
    folder, report = service.data_dir / "scans" / url.rpartition("/")[2], tmp_path / "report.html"
    for source in tmp_path / "scan.mcap", folder:
        run("report", source, "-o", report, "--operator", "Ann", "--mark-echoes", 1, "--table", tmp_path / "found.csv")
        html = report.read_text(encoding="utf-8")
        assert html.count(ESCAPED) == 5 and all(words in html for words in (">Ann<", "Echo 1", "Coverage of the"))
        assert len((tmp_path / "found.csv").read_bytes().splitlines()) == 3
    run("report", tmp_path / "volume.npz", "-o", report, "--gate-mm", "250:300")
    assert all(words in report.read_text(encoding="utf-8") for words in ("Not known", "only z 250.0 to 300.0 mm"))


@pytest.mark.parametrize(("content", "words"), [('{"format_version": 2}', "newer"), ('{"format_ver', "damaged")])
def test_a_file_that_cannot_be_read_is_left_alone(tmp_path, content, words):
    (tmp_path / FINDINGS).write_text(content)
    with pytest.raises(StateError, match=words):
        FindingsFile(tmp_path).change(lambda findings: findings.changed(site="Here"))
    assert (tmp_path / FINDINGS).read_text() == content
