"""What outside programs can rely on, as subjects and the facts about each.

A subject such as `handsar reconstruct > --output` is a part of the one before its last `>`. The same code describes
today's tree and a release, so it reaches handsar only by released names. To write a release's list, put that checkout's
`service`, `device_adapters` and `web_ui` on PYTHONPATH, with this `tests` folder, and run `python -m support.surface`.
"""

import tempfile
import textwrap

from support.service import RunningService
from support.surface import commands, network, python

REQUIRED = "required"


def describe():
    surface = {}
    with tempfile.TemporaryDirectory() as folder, RunningService(folder) as service:
        for part in (python.describe(service), commands.describe(), network.describe(service)):
            for subject, facts in part:
                surface[subject] = list(dict.fromkeys([*surface.get(subject, []), *facts]))
    return surface


def breaks(released, today):
    """What would stop a program written for the release: anything gone, and anything that it must now supply."""
    found = [f"{subject} is gone" for subject in released if subject not in today]
    for subject, facts in today.items():
        before = released.get(subject, [])
        found += [f"{subject} lost: {fact}" for fact in before if fact not in facts and fact != REQUIRED]
        if REQUIRED in facts and REQUIRED not in before and subject.rpartition(" > ")[0] in released:
            found.append(f"{subject} is now required")
    return found


def to_text(surface):
    lines = (f"{subject}: {'; '.join(facts)}" if facts else subject for subject, facts in surface.items())
    rules = {"subsequent_indent": "    ", "break_long_words": False, "break_on_hyphens": False}
    return "\n".join(textwrap.fill(line, 120, **rules) for line in lines)


def from_text(text):
    entries = (line.partition(": ") for line in text.replace("\n    ", " ").splitlines() if not line.startswith("#"))
    return {subject: facts.split("; ") if facts else [] for subject, _, facts in entries}
