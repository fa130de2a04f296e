"""Finding scans, and undoing a delete."""

from support.raw_adapter import RawAdapter, assert_image_of


def test_searching_sorting_and_paging(service):
    for name, sweeps in ("Wall 10", 2), ("Küche, wall 9", 4), ("wall 2", 3):
        with RawAdapter(service) as adapter:
            adapter.whole_scan(sweeps, name=name)

    def found(**query):
        response = service.http.get("/api/scans", params=query).raise_for_status()
        return [scan["name"] for scan in response.json()], int(response.headers["X-Total-Count"])

    assert found(search="WALL kuche") == (["Küche, wall 9"], 1)
    assert found(search="(.*") == ([], 0)
    assert found(sort="name") == (["Küche, wall 9", "wall 2", "Wall 10"], 3)
    assert found(sort="size", limit=1) == (["Küche, wall 9"], 3)
    assert found(sort="oldest", offset=2, limit=5) == (["wall 2"], 3)
    assert found(search=service.scans()[-1]["measured"][:10], sort="oldest")[0][0] == "Wall 10"


def test_a_delete_is_undone_unless_it_was_for_good(service, adapter):
    adapter.start()
    adapter.deliver(range(10))
    scan = adapter.scan()
    url, restore = f"/api/scans/{scan['id']}", f"/api/deleted/{scan['id']}/restore"
    service.http.delete(url).raise_for_status()
    assert service.http.get("/api/deleted").json()[0]["name"] == scan["name"]
    assert service.http.post(restore).json()["recording"] is False
    assert_image_of(service, adapter.scan(state="finished"), range(10))
    assert service.http.post(restore).status_code == 404

    service.http.delete(url, params={"for_good": True}).raise_for_status()
    assert service.http.post(restore).status_code == 404
    assert not list(service.data_dir.rglob(f"*{scan['id']}"))
