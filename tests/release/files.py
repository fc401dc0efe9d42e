"""Writes and opens stored files through the commands, in this process.

It imports only names that every release has, so that `make.py` can run it on any checkout.
"""

import json
import shutil
import tomllib
from collections.abc import Mapping
from pathlib import Path

from click.testing import CliRunner
from pydantic import BaseModel

from controller.cli import emc
from controller.settings import read_settings
from gridsim.cli import gridsim

PROGRAMS = {"emc": emc, "gridsim": gridsim}
PLANTS = """name,fuel,capacity_mw,heat_rate_mmbtu_per_mwh,co2e_lb_per_mwh
Harbour,NG,9000,6.8,790
Ridge,NG,8000,7.9,930
Mesa,NG,7000,9.4,1100
Delta,NG,9000,11.5,1350
"""
TRAINING = {
    "flat": "--policy flat",
    "iso": "--policy iso --iterations 5",
    "emc": "--policy emc --iterations 2 --deterministic",
    "v2g": "--policy v2g --iterations 2 --round-trip-efficiency 0.9 --wear-per-mwh 2",
    "dissertation": "--policy iso --trainer dissertation --iterations 20 --wind-error 0.1",
    "spread": "--policy spread --v2g-share 0.2",
}
SWEEP = "gridsim sweep optimum --case case --vary penetration=0.2,0.7 --out sweep --workers 1"


def invoke(line):
    program, *arguments = line.split()
    result = CliRunner().invoke(PROGRAMS[program], arguments, catch_exceptions=False)
    assert result.exit_code == 0, f"{line}: {result.output}"
    return result.stdout


def as_json(line):
    return json.loads(invoke(f"{line} --json"))


def write():
    """Fills the working folder with what a user of this release may have kept."""
    for folder in ("sweep", "keys"):
        shutil.rmtree(folder, ignore_errors=True)
    Path("keys").mkdir()
    invoke("emc keys new keys/tests-only.key")
    invoke("emc keys rotate keys/tests-only.key")
    signed = invoke("emc feed settings/every-table.toml --signing-key keys/tests-only.key --json")
    Path("keys/signal.json").write_text(signed)
    Path("plants.csv").write_text(PLANTS)
    invoke("gridsim case --plants plants.csv --set vehicles.per_day=9e6 --out case --force")
    for name, options in TRAINING.items():
        invoke(f"gridsim train --case case --penetration 0.6 {options} --out policies/{name}.json")
    invoke(SWEEP)
    invoke("gridsim hil scenario.toml --case case --out out")
    Path("out/scenario.json").replace("recording.json")
    invoke(
        "emc init settings/init.toml --yes --force --timezone Europe/Berlin --household home"
        " --prices awattar --area DE --charger simulated --power-kw 11 --energy-kwh 20"
    )
    shutil.rmtree("out")
    Path("plants.csv").unlink()


def open_settings(name):
    return _plain(read_settings(Path("settings", name)))


def open_case():
    return {
        "summary": as_json("gridsim case --case case"),
        "optimum": as_json("gridsim optimum --case case --policy iso"),
    }


def open_policy(name):
    return as_json(f"gridsim run --case case --trained policies/{name} --days 3")


def open_recording():
    return as_json("gridsim hil --replay recording.json")["checks"]


def open_scenario():
    return tomllib.loads(invoke("gridsim hil scenario.toml --emc-settings --charger own"))


def open_all():
    settings = sorted(path.name for path in Path("settings").glob("*.toml"))
    policies = sorted(path.name for path in Path("policies").iterdir() if "spread" not in path.name)
    return {
        "settings": {name: open_settings(name) for name in settings},
        "case": open_case(),
        "policies": {name: open_policy(name) for name in policies},
        "scenario": open_scenario(),
        "recording": open_recording(),
    }


def _plain(value):
    if isinstance(value, BaseModel):
        fields = type(value).model_fields.items()
        return {field.alias or name: _plain(getattr(value, name)) for name, field in fields}
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, frozenset):
        return sorted(value)
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value if isinstance(value, int | float | None) else str(value)
