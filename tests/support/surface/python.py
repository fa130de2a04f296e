"""Module paths, and the public names with their parameters and members."""

import dataclasses
import inspect
import pkgutil
import sys
from importlib import import_module

import handsar
import handsar_devices
from handsar_devices.simulator.simulation import Simulation

PACKAGES = ("handsar", "handsar_devices", "handsar_web")
# Public beside what an `__all__` exports: what the manual names, and the types that those functions return.
DOCUMENTED = {
    "handsar.imaging.metrics": ("error_db", "psnr_db", "likeness", "sharpness_db", "point_spread", "PointSpread"),
    "handsar_devices.errors": ("DeviceError",),
    "handsar_devices.recording": ("read_messages",),
    "handsar_devices.simulator.faults": ("Faults",),
    "handsar_devices.simulator.simulation": ("Simulation",),
    "handsar_devices.wire": ("Start", "Sweep", "Pose", "Status", "End", "Error"),
}


def describe(service):
    public = dict(DOCUMENTED)
    for path in _module_paths():
        # Importing __main__ would run the command.
        exported = () if path.endswith(".__main__") else getattr(import_module(path), "__all__", ())
        yield f"module {path}", [f"exports {name}" for name in exported]
        public[path] = (*public.get(path, ()), *exported)
    examples = {type(example): example for example in _examples(service)}
    for path, names in sorted(public.items()):
        for name in names:
            if (value := getattr(import_module(path), name, None)) is not None:
                yield from _describe_name(f"{path}.{name}", value, examples)


def _module_paths():
    walks = [pkgutil.walk_packages(import_module(name).__path__, f"{name}.") for name in PACKAGES]
    inner = [module.name for walk in walks for module in walk]
    moved = getattr(sys.modules.get("handsar_devices.aliases"), "MOVED_MODULES", ())
    return sorted({*PACKAGES, *inner, *moved})


def _examples(service):
    """One of each class whose attributes appear only once it is built."""
    region = handsar.Region([0, 0, 0.2], [0, 0, 0.2], [1, 1, 1])
    with handsar_devices.Publisher(service.ingest, [1e9]) as publisher:
        return publisher, region, handsar.Scan([[1j]], [1e9], [[0, 0, 0]]), handsar.Engine([1e9], region), Simulation()


def _describe_name(subject, value, examples):
    if inspect.isclass(value):
        yield from _describe_class(subject, value, examples.get(value, value))
    elif callable(value):
        yield from _describe_call(subject, inspect.signature(value).parameters.values())
    else:
        yield subject, [f"holds {item!r}" for item in (value if isinstance(value, tuple) else [value])]


def _describe_class(subject, kind, example):
    fields = [field.name for field in dataclasses.fields(kind)] if dataclasses.is_dataclass(kind) else []
    inherited = {name for base in kind.__mro__ if base.__module__ == "builtins" for name in dir(base)}
    members = sorted(name for name in {*dir(example), *fields} - inherited if not name.startswith("_"))
    methods = [name for name in members if callable(getattr(kind, name, None))]
    facts = [f"has {name}" for name in members if name not in methods]
    facts += [f"has {name}" for name in ("__enter__", "__exit__", "__iter__", "__len__") if hasattr(kind, name)]
    if issubclass(kind, Exception):
        yield subject, facts + [f"is a kind of {base.__name__}" for base in kind.__mro__[1:-2]]
        return
    yield subject, facts
    yield from _describe_call(subject, inspect.signature(kind).parameters.values())
    for name in methods:
        parameters = inspect.signature(getattr(kind, name)).parameters.values()
        yield from _describe_call(f"{subject}.{name}", [part for part in parameters if part.name != "self"])


def _describe_call(name, parameters):
    yield f"{name}()", []
    for position, parameter in enumerate(parameters, 1):
        if parameter.kind in (parameter.VAR_POSITIONAL, parameter.VAR_KEYWORD):
            yield f"{name}() > {'*' if parameter.kind == parameter.VAR_POSITIONAL else '**'}", []
            continue
        facts = [] if parameter.kind == parameter.KEYWORD_ONLY else [f"position {position}"]
        facts += [] if parameter.kind == parameter.POSITIONAL_ONLY else ["keyword"]
        facts += ["required" if parameter.default is parameter.empty else f"default {parameter.default!r}"]
        yield f"{name}() > {parameter.name}", facts
