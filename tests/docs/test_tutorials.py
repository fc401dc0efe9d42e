"""Each command in a tutorial prints what the page shows. There, `...` stands for any text.

Each Python listing is a whole file in examples/.
"""

import re
import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import run, running, slow_but_first

ROOT = Path(__file__).parents[2]
TUTORIALS = sorted((ROOT / "docs/tutorials").glob("*.md"))


def steps(page):
    """Each command of a page, as its words and the output shown below it."""
    for block in re.findall(r"```console\n\$ (.*?)```", page.read_text(), re.DOTALL):
        command, shown = block.replace("\\\n", "").split("\n", 1)
        yield shlex.split(command), shown


def output(words, folder):
    if words[:2] == ["emc", "try"]:  # it runs until it is stopped
        with running(*words, cwd=folder, stdout=subprocess.PIPE) as process:
            return process.stdout.readline()
    if words[0] == "python":
        script = [sys.executable, *words[1:]]
        result = subprocess.run(script, cwd=folder, capture_output=True, text=True, timeout=300)
    else:
        result = run(*words, cwd=folder)
    assert result.returncode == 0, result.stderr
    return result.stdout


def matches(shown, printed):
    printed = re.sub(r" +\n", "\n", printed)
    parts = re.split(r"(?<!\.)\.\.\.(?!\.)\n?", shown)
    return re.fullmatch(".*".join(map(re.escape, parts)), printed, re.DOTALL)


@pytest.mark.parametrize("page", slow_but_first(TUTORIALS), ids=lambda page: page.stem)
def test_a_tutorial_prints_what_it_shows(page, tmp_path):
    shutil.copytree(ROOT / "examples", tmp_path / "examples")
    found = list(steps(page))
    listings = re.findall(r"```python\n(.*?)```", page.read_text(), re.DOTALL)
    assert set(listings) <= {file.read_text() for file in (ROOT / "examples").rglob("*.py")}
    blocks = page.read_text().count("```") / 2
    assert found and len(found) + len(listings) == blocks, "a block would not be run"
    for words, shown in found:
        printed = output(words, tmp_path)
        assert matches(shown, printed), f"{shlex.join(words)} printed:\n{printed}"


def test_a_changed_figure_is_noticed():
    assert matches("...\nCost 5.20\n", "Energy 26.7\nCost 5.20  \n")
    assert not matches("...\nCost 5.20\n", "Energy 26.7\nCost 5.21\n")
