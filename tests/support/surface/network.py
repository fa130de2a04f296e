"""A running service's routes, answers, messages and metrics. Keys inside other keys are joined by dots."""

import re

import msgpack

from handsar_devices import wire
from support.raw_adapter import REGION, RawAdapter, download, next_message, watch

_POSE = {"position_m": [0, 0, 0], "quaternion_xyzw": [0, 0, 0, 1]}
_PLACES = {"tx_m": [[0, 0, 0]], "rx_m": [[0.01, 0, 0]]}
_OPTIONS = {"quality": "fast", "weighting": "none", "window": "hann", "background": "mean", "leakage_range_m": 0.1}
# Every key that an adapter may send. Those that the service ignores do not survive decoding.
ADAPTER_MESSAGES = [
    {"type": "start", "frequencies_hz": [1e9], "name": "A", "region": REGION, "options": _OPTIONS, "antennas": _PLACES}
    | {"wave_speed_m_s": 2e8, "calibration": {}, "expected_sweeps": 1, "clip_level": 1.0},
    {"type": "sweep", "seq": 0, "t_s": 0.0, "samples": bytes(8), "pose": _POSE},
    {"type": "sweep", "seq": 0, "t_s": 0.0, "samples": bytes(8), **_PLACES}
    | {"scanner_pose": _POSE, "row_t_s": [0.0], "duration_s": 0.1},
    {"type": "status", "tracking_lost": True, "clipping": True, "left_out": {}, "message": "A"},
    {"type": "end", "sweeps": 1},
]


def describe(service):
    yield from _routes(service.http.get("/openapi.json").json())
    for path in ("/", "/docs", "/openapi.json", "/static/index.html"):
        yield f"GET {path}", [f"status {service.http.get(path).status_code}"]
    for message in ADAPTER_MESSAGES:
        understood = wire.encode(wire.decode(msgpack.packb({"v": 1, "stream": "A", **message})))
        yield f"wire message {message['type']}", _keys(msgpack.unpackb(understood))
    with RawAdapter(service) as adapter:
        yield from _conversation(service, adapter)
    for name, kind in re.findall(r"^# TYPE (handsar_\w+) (\w+)", service.http.get("/metrics").text, re.MULTILINE):
        if not name.endswith("_created"):  # the client library's own addition
            yield f"metric {name}", [kind]


def _conversation(service, adapter):
    adapter.start()
    adapter.deliver(range(12))
    adapter.sweep(12, samples=b"")
    yield "wire reply error", _keys(adapter.next_error())
    adapter.send("status", message="A warning")
    scan = adapter.scan(sweeps_imaged=12, sweeps_rejected=1)
    for kind, is_full in (
        ("preview", bool),
        ("scan", bool),
        ("guidance", lambda message: message["coverage"] and message["warnings"]),
    ):
        with watch(service, scan) as viewer:
            yield f"WebSocket message {kind}", _keys(next_message(viewer, kind, is_full))
    adapter.send("end", sweeps=13)
    while not (reply := adapter.reply()).get("ended"):
        pass
    yield "wire reply ack", _keys(reply)

    yield "answer of GET /api/scans/{id}", _keys(adapter.scan(state="finished"))
    yield "answer of GET /api/scans/{id}/volume", sorted(download(service, scan)[0])
    for route in ("preview", "display"):
        body = service.http.get(f"/api/scans/{scan['id']}/{route}").content
        yield f"answer of GET /api/scans/{{id}}/{route}", _keys(msgpack.unpackb(body))
    for route in ("volume", "preview", "display", "thumbnail", "recording"):
        headers = service.http.get(f"/api/scans/{scan['id']}/{route}").headers
        facts = [f"header {name}" for name in ("X-Sweeps-Imaged", "Content-Disposition") if name in headers]
        yield f"GET /api/scans/{{id}}/{route}", [headers["Content-Type"], *facts]
    for path in ("/api/health", "/api/service"):
        yield f"answer of GET {path}", _keys(service.http.get(path).json())
    yield "answer of a refusal", _keys(service.http.get("/api/scans/unknown").json())


def _keys(value, prefix=""):
    if isinstance(value, list):
        return [key for item in value for key in _keys(item, prefix)]
    parts = value.items() if isinstance(value, dict) else ()
    return [key for name, part in parts for key in (prefix + name, *_keys(part, f"{prefix}{name}."))]


def _routes(openapi):
    schemas = openapi["components"]["schemas"]
    for path, methods in openapi["paths"].items():
        for method, route in methods.items():
            subject = f"{method.upper()} {path}"
            successes = {status: answer for status, answer in route["responses"].items() if status.startswith("2")}
            yield subject, [f"status {status}" for status in successes]
            for parameter in route.get("parameters", ()):
                facts = _value_facts(parameter["schema"], parameter["required"], schemas)
                yield f"{subject} > {parameter['in']} {parameter['name']}", facts
            if body := route.get("requestBody"):
                yield f"{subject} > body", [*body["content"], *(["required"] if body.get("required") else [])]
                yield from _body_fields(f"{subject} > body", _json_schema(body), schemas)
            for answer in successes.values():
                if keys := list(_answer_keys(_json_schema(answer), schemas)):
                    yield f"answer of {subject}", keys


def _json_schema(body):
    return body.get("content", {}).get("application/json", {}).get("schema", {})


def _forms(schema, schemas):
    """The schema, and all that it refers to, offers as an alternative or holds a list of."""
    yield schema
    named = [schemas[schema["$ref"].rpartition("/")[2]]] if "$ref" in schema else []
    for inner in (*named, *schema.get("anyOf", ()), *([schema["items"]] if "items" in schema else [])):
        yield from _forms(inner, schemas)


def _value_facts(schema, required, schemas):
    default = schema.get("default")
    facts = ["required"] if required else [f"default {default}"] if isinstance(default, str | int | float) else []
    return facts + [f"choice {choice}" for form in _forms(schema, schemas) for choice in form.get("enum", ())]


def _body_fields(subject, schema, schemas):
    for form in _forms(schema, schemas):
        for name, field in form.get("properties", {}).items():
            yield f"{subject} > {name}", _value_facts(field, name in form.get("required", ()), schemas)
            yield from _body_fields(f"{subject} > {name}", field, schemas)


def _answer_keys(schema, schemas, path=()):
    for form in _forms(schema, schemas):
        if path and path[-1] == "state":
            yield from (f"{'.'.join(path)}={choice}" for choice in form.get("enum", ()))
        for name, field in form.get("properties", {}).items():
            yield ".".join((*path, name))
            yield from _answer_keys(field, schemas, (*path, name))
