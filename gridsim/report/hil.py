"""The rig's report: each scenario's checks above its timeline."""

import os
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from gridsim.hil.hardware_recording import BenchRecording
from gridsim.hil.junit import junit_xml
from gridsim.hil.suite import JUNIT_FILE, SuiteResult
from gridsim.hil.verdict import Verdict
from gridsim.report.hil_bench import bench_timeline
from gridsim.report.hil_origin import with_origins
from gridsim.report.hil_timeline import timeline
from gridsim.report.page import Block, Heading, Paragraph, TableBlock, page
from gridsim.support.output import write_file

PAGE_FILE = "report.html"
# Its tables hold sentences, where those of other pages hold figures.
_STYLE = "th, td { text-align: left; vertical-align: top; } td:last-child { white-space: normal; }"


def write_hil_report(folder: Path, result: SuiteResult) -> None:
    """Writes the JUnit file and the page."""
    write_file(folder / JUNIT_FILE, junit_xml(result.verdicts, result.skipped))
    links = [os.path.relpath(file.resolve(), folder.resolve()) for file in result.files]
    write_file(folder / PAGE_FILE, hil_page(result.verdicts, result.skipped, links))


def hil_json(folder: Path, result: SuiteResult) -> dict[str, Any]:
    """The result as `--json` prints it."""
    return {
        "passed": result.passed,
        "checks": [asdict(check) for verdict in result.verdicts for check in verdict.checks],
        "not_judged": [
            {"scenario": verdict.recording.name, "device": device, "name": name, "detail": why}
            for verdict in result.verdicts
            for device, name, why in verdict.not_judged
        ],
        "skipped": result.skipped,
        "report": str(folder.resolve() / PAGE_FILE),
        "junit": str(folder.resolve() / JUNIT_FILE),
    }


def hil_lines(folder: Path, result: SuiteResult) -> Iterator[str]:
    """The result for a terminal. Of several scenarios, only those that failed list their checks."""
    for verdict in result.verdicts:
        yield f"{verdict.recording.name}: {_outcome(verdict)}"
        if len(result.verdicts) == 1 or not verdict.passed:
            rows = _check_rows(verdict)
            width = max(len(check) for check, _, _ in rows)
            for check, mark, detail in rows:
                yield f"  {check:{width}}  {mark:10}  {detail}"
    for name, reason in result.skipped.items():
        yield f"{name}: not run, as {reason}."
    yield f"Report: {folder.resolve() / PAGE_FILE}"


def hil_page(
    verdicts: Sequence[Verdict], skipped: Mapping[str, str], links: Sequence[str] = ()
) -> str:
    """The HTML page, with the scenarios that failed first. `links` lead to their recordings."""
    blocks: list[Block] = []
    if len(verdicts) + len(skipped) > 1:
        blocks.append(TableBlock(["Scenario", "Verdict"], _summary_rows(verdicts, skipped)))
    blocks += [Paragraph(f"{name} was not run: {reason}.") for name, reason in skipped.items()]
    for verdict in sorted(verdicts, key=lambda verdict: verdict.passed):
        blocks += _section(verdict)
    outcome = "passed" if any(verdict.checks for verdict in verdicts) else "nothing was judged"
    if not all(verdict.passed for verdict in verdicts):
        outcome = "FAILED"
    html = page(f"valleyfill test rig: {outcome}", blocks)
    return with_origins(html.replace("</style>", f"{_STYLE}</style>", 1), verdicts, links)


def _section(verdict: Verdict) -> Iterator[Block]:
    recording = verdict.recording
    header, rows = ["Check", "Result", "Seen"], _check_rows(verdict)
    yield Heading(f"{recording.name}: {_outcome(verdict)}")
    if isinstance(recording, BenchRecording):
        yield TableBlock(header, rows, f"A {recording.kind} in real time, judged by a meter.")
        if recording.readings:
            yield bench_timeline(recording)
        return
    pace = "real" if recording.real_start else "accelerated"
    yield Paragraph(recording.scenario.description)
    yield TableBlock(header, rows, f"In {pace} time. Charger: {recording.charger}.")
    yield timeline(recording)


def _summary_rows(verdicts: Sequence[Verdict], skipped: Mapping[str, str]) -> list[list[str]]:
    rows = [[verdict.recording.name, _outcome(verdict)] for verdict in verdicts]
    return rows + [[name, "not run"] for name in skipped]


def _check_rows(verdict: Verdict) -> list[list[str]]:
    rows = [(c.device, c.name, "ok" if c.passed else "FAILED", c.detail) for c in verdict.checks]
    rows += [(device, name, "not judged", why) for device, name, why in verdict.not_judged]
    return [[f"{device}: {name}", result, detail] for device, name, result, detail in rows]


def _outcome(verdict: Verdict) -> str:
    names = dict.fromkeys(check.name for check in verdict.failures)
    if names:
        return f"FAILED {', '.join(names)}"
    return "passed" if verdict.checks else "nothing was judged"
