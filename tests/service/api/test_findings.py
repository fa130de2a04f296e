"""Markers, echoes and the report, over HTTP and from the command line."""

import csv
import io
import re

import pytest

from handsar.findings.markers import FINDINGS
from handsar.live.errors import StateError
from handsar.live.store.findings_file import FindingsFile
from support.commands import output_of
from support.raw_adapter import TARGET_M

AS_JSON = {"Content-Type": "application/json"}
MARKUP = '<script>alert("x")</script> & {{ 7 * 7 }}'
ESCAPED = "&lt;script&gt;alert(&#34;x&#34;)&lt;/script&gt; &amp; {{ 7 * 7 }}"


@pytest.fixture
def url(service, adapter):
    """Of a finished scan with a site, an operator and a marker."""
    url = f"/api/scans/{adapter.whole_scan(30, name=MARKUP)['id']}"
    service.http.patch(url, json={"site": MARKUP, "operator": "Zoë"}).raise_for_status()
    marker = {"position_m": TARGET_M.tolist(), "label": MARKUP, "note": MARKUP}
    assert service.http.post(f"{url}/markers", json=marker).json().items() > (marker | {"id": 1}).items()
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
    assert len(http.get("/api/scans", params={"search": "\ufeffzoe\u200b"}).json()) == 2

    (echo,) = http.get(f"{url}/echoes", params={"count": 1}).json()
    assert [*echo["position_m"], echo["depth_m"]] == pytest.approx([*TARGET_M, TARGET_M[2]], abs=0.012)
    near, far = csv.DictReader(io.StringIO(http.get(f"{url}/findings?format=csv").text))
    assert (near["depth_mm"], far["level_db"], far["length_mm"]) == ("250.0", "", "500.0")
    assert float(near["level_db"]) > -3


def test_findings_follow_a_new_material_and_say_so_until_they_are_confirmed(service, url, tmp_path):
    http, wall = service.http, {"layer_permittivity": [4], "surface_point_m": [0, 0, 0.21], "surface_normal": [0, 0, 1]}
    http.post(f"{url}/markers", json={"position_m": [0, 0, 0.23], "end_m": [0, 0, 0.29]}).raise_for_status()
    as_made = http.get(f"{url}/markers").json()
    http.patch(url, json={"wall": wall}).raise_for_status()
    http.patch(f"{url}/markers/1", json={"label": MARKUP}).raise_for_status()
    remark = "Marked in air, and moved 20.0 mm nearer for this image."
    assert all(words in http.get(f"{url}/report").text for words in (remark, "No. 1, 2. Check"))
    marker, length = csv.DictReader(io.StringIO(http.get(f"{url}/findings?format=csv").text))
    assert [marker[key] for key in ("z_mm", "depth_mm", "remark")] == ["230.0", "20.0", remark]
    assert (length["length_mm"], length["image"]) == ("30.0", "original, at a permittivity of 4")
    assert http.get(f"{url}/markers").json() == as_made
    assert http.post(f"{url}/markers?image=focused", json={"position_m": [0, 0, 0]}).status_code == 409

    http.patch(f"{url}/markers/2", json={"position_m": [0, 0, 0.215]}).raise_for_status()
    folder = service.data_dir / "scans" / url.rpartition("/")[2]
    printed = output_of("report", folder, "-o", tmp_path / "report.html")
    assert f"Finding 1: {remark}" in printed and "Finding 2" not in printed
    http.patch(url, json={"wall": None}).raise_for_status()
    marker, length = http.get(f"{url}/findings").json()["markers"]
    assert (marker["position_m"], marker["remark"]) == (TARGET_M.tolist(), "")
    assert [length["position_m"][2], length["end_m"][2]] == pytest.approx([0.22, 0.29])


def test_a_replay_says_that_it_leaves_the_findings_behind(service, url, tmp_path):
    (tmp_path / "scan.mcap").write_bytes(service.http.get(f"{url}/recording").content)
    for path in tmp_path / "scan.mcap", service.data_dir / "scans" / url.rpartition("/")[2] / "recording.mcap":
        assert re.search(
            "warning: .*findings.*upload", output_of("replay", path, "--to", service.ingest, "--speed", "max")
        )


def test_bad_requests_name_their_fault_and_change_nothing(service, url):
    for body, words in [
        ('{"position_m": [0, 0]}', "position_m"),
        ('{"position_m": [0, 0, NaN]}', "finite"),
        ('{"position_m": [0, 0, "1"]}', "number"),
        ('{"position_m": [0, 0, 0], "label": "\\ud800"}', "label"),
        ('{"position_m": [0, 0, 0], "notes": ""}', "notes"),
        ('{"position_m": [0, 0, 0],}', "not JSON at character 2"),
        ('{"position_m": [0, 0, 0], "made_on": {"permittivity": 4}}', "permittivity"),
    ]:
        refusal = service.http.post(f"{url}/markers", content=body, headers=AS_JSON)
        assert refusal.status_code == 422 and words in refusal.json()["detail"]
    in_code_page = '{"position_m": [0, 0, 0], "label": "Süd"}'.encode("cp1252")
    assert "UTF-8" in service.http.post(f"{url}/markers", content=in_code_page, headers=AS_JSON).text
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
    assert html.index("cut short after 30 of 100") < html.index("<strong>Coverage:") < html.index("<svg")
    for words in ("only z 250.0 to 300.0 mm", "outside the gate", "not calibrated", "Coverage of the", "UTC-03:30"):
        assert words in html


def test_the_command_reports_on_a_recording_a_scans_folder_and_a_volume(service, url, tmp_path):
    for name, route in ("scan.mcap", "recording"), ("volume.npz", "volume"):
        (tmp_path / name).write_bytes(service.http.get(f"{url}/{route}").content)
    folder, report = service.data_dir / "scans" / url.rpartition("/")[2], tmp_path / "report.html"
    for source in tmp_path / "scan.mcap", folder:
        output_of(
            "report", source, "-o", report, "--operator", "Ann", "--mark-echoes", 1, "--table", tmp_path / "found.csv"
        )
        html = report.read_text(encoding="utf-8")
        assert html.count(ESCAPED) == 5 and all(words in html for words in (">Ann<", "Echo 1", "Coverage of the"))
        assert len((tmp_path / "found.csv").read_bytes().splitlines()) == 3
    output_of("report", tmp_path / "volume.npz", "-o", report, "--gate-mm", "250:300")
    assert all(words in report.read_text(encoding="utf-8") for words in ("Not known", "only z 250.0 to 300.0 mm"))


@pytest.mark.parametrize(
    ("content", "words"),
    [('{"format_version": 3}', "newer"), ('{"format_ver', "damaged"), ('{\n"site": "Süd"}', "UTF-8 text in line 2")],
)
def test_a_file_that_cannot_be_read_is_left_alone(tmp_path, content, words):
    (tmp_path / FINDINGS).write_text(content, "cp1252")
    with pytest.raises(StateError, match=words):
        FindingsFile(tmp_path).change(lambda findings: findings.changed(site="Here"))
    assert (tmp_path / FINDINGS).read_text("cp1252") == content
