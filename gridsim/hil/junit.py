"""Verdicts as JUnit XML: a suite for each scenario, and a case for each device's check."""

import re
from collections.abc import Mapping, Sequence
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from gridsim.hil.verdict import Verdict


def junit_xml(verdicts: Sequence[Verdict], skipped: Mapping[str, str]) -> str:
    """The verdicts as an XML document. `skipped` says why each other scenario was not run."""
    root = Element("testsuites", name="gridsim hil")
    for verdict in verdicts:
        _add_suite(root, verdict)
    for name, reason in skipped.items():
        suite = SubElement(root, "testsuite", name=name)
        SubElement(_case(suite, name, name), "skipped", message=reason)
    for element in (root, *root):
        for key, tag in (("tests", "testcase"), ("failures", "failure"), ("skipped", "skipped")):
            element.set(key, str(len(element.findall(f".//{tag}"))))
    indent(root)
    text = re.sub(r"[\x00-\x08\x0b-\x1f]", " ", tostring(root, encoding="unicode"))  # not XML
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{text}\n'


def _add_suite(root: Element, verdict: Verdict) -> None:
    name = verdict.recording.name
    suite = SubElement(root, "testsuite", name=name)
    for check in verdict.checks:
        case = _case(suite, f"{name}.{check.device}", check.name)
        if not check.passed:
            SubElement(case, "failure", message=check.detail)
        SubElement(case, "system-out").text = check.detail
    for device, check_name, reason in verdict.not_judged:
        SubElement(_case(suite, f"{name}.{device}", check_name), "skipped", message=reason)


def _case(suite: Element, owner: str, name: str) -> Element:
    return SubElement(suite, "testcase", classname=owner, name=name)
