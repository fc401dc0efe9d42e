"""The end of the rig's page: for each run its versions, date, settings and trace, folded away."""

import json
from collections import Counter
from collections.abc import Iterator, Sequence
from html import escape
from itertools import zip_longest
from urllib.parse import quote

from controller.common.trace.recorder import Entry
from gridsim.hil.origin import Origin, heading_of
from gridsim.hil.verdict import Verdict

SHOWN_MESSAGES = 20
LONGEST_LINE = 240


def with_origins(page: str, verdicts: Sequence[Verdict], links: Sequence[str]) -> str:
    """The page with that section added. The whole trace is in the recording that is linked."""
    parts = ["<h2>Versions, settings and trace</h2>"]
    recordings = [verdict.recording for verdict in verdicts]
    told = dict.fromkeys(line for one in recordings for line in _version_lines(one))
    parts += [f"<p>{escape(line)}</p>" for line in told]
    for recording, link in zip_longest(recordings, links):
        title = f"{recording.name}, {recording.date or 'of unknown date'}"
        state = " open" if len(recordings) == 1 else ""
        parts += [f"<details{state}><summary>{escape(title)}</summary>"]
        parts += [*_details(recording, link), "</details>"]
    before, end, after = page.rpartition("</main>")
    return before + "\n".join([*parts, end]) + after


def _version_lines(recording: Origin) -> Iterator[str]:
    own = (heading_of(recording.trace) or {}).get("versions")
    for whose, versions in (("Rig", recording.versions), ("Controller", own)):
        if (
            isinstance(versions, dict)
            and versions
            and (whose == "Rig" or own != recording.versions)
        ):
            yield f"{whose}: {', '.join(f'{name} {one}' for name, one in versions.items())}."


def _details(recording: Origin, link: str | None) -> Iterator[str]:
    messages = [entry for entry in recording.trace if "direction" in entry]
    counts = Counter(str(entry.get("protocol")) for entry in messages)
    held = ", ".join(f"{count:,} {protocol}" for protocol, count in counts.items()) or "no"
    file = f'<a href="{quote(link)}">{escape(link)}</a>' if link else "The recording"
    yield f"<p>{file} holds {escape(held)} messages, under <code>trace</code>.</p>"
    if recording.settings:
        yield _folded("Settings", json.dumps(recording.settings, indent=2, ensure_ascii=False))
    if last := messages[-SHOWN_MESSAGES:]:
        yield _folded(f"The last {len(last)} messages", "\n".join(map(_line, last)))


def _line(entry: Entry) -> str:
    """A message's time of day in UTC, its protocol, its direction and the start of its content."""
    time = str(entry.get("at")).partition("T")[2][:8]
    content = (
        f"{key} {value}" if key not in ("topic", "payload", "frame") else str(value)
        for key, value in entry.items()
        if key not in ("at", "elapsed", "protocol", "peer", "direction")
    )
    line = f"{time} {entry.get('protocol')!s:6} {entry['direction']!s:3} {' '.join(content)}"
    return line[:LONGEST_LINE].encode(errors="replace").decode()


def _folded(title: str, text: str) -> str:
    body = f'<pre style="overflow-x: auto">{escape(text, quote=False)}</pre>'
    return f'<details style="margin-left: 1.5rem"><summary>{title}</summary>{body}</details>'
