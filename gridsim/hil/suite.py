"""Several scenarios on one rig, as `gridsim hil` runs them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Self

from controller.common.errors import InputError
from gridsim.hil.hardware.runs import BENCH, INTERRUPTED, run_bench, run_exercise
from gridsim.hil.hardware.setup import Hardware
from gridsim.hil.hardware_recording import Pace
from gridsim.hil.junit import junit_xml
from gridsim.hil.recording import read_recording
from gridsim.hil.rig import Rig
from gridsim.hil.scenario import Scenario
from gridsim.hil.scenario_files import built_in_names, read_scenario
from gridsim.hil.verdict import Verdict, judge
from gridsim.hil.wiring import Wiring
from gridsim.support.output import stderr, write_file

EVERY_BUILT_IN = "all"
JUNIT_FILE = "junit.xml"


@dataclass(frozen=True)
class SuiteResult:
    """The verdict on each scenario that was run, and the reason for each that was not."""

    verdicts: Sequence[Verdict]
    skipped: Mapping[str, str] = field(default_factory=dict)
    files: Sequence[Path] = ()
    """The recording of each verdict."""
    was_interrupted: bool = False

    @property
    def passed(self) -> bool:
        """Whether every scenario that was run passed."""
        return all(verdict.passed for verdict in self.verdicts)


@dataclass(frozen=True)
class Suite:
    """Scenarios by name. With `may_skip`, one that does not fit the wiring is no error."""

    scenarios: Mapping[str, Scenario]
    may_skip: bool

    @classmethod
    def read(cls, arguments: Sequence[str]) -> Self:
        """Reads files, built-in names or "all". With none, it is the ordinary night."""
        scenarios: dict[str, Scenario] = {}
        for argument in arguments or ["ordinary"]:
            for source in built_in_names() if argument == EVERY_BUILT_IN else [argument]:
                name = Path(source).stem
                if name in scenarios:
                    cure = "Drop or rename one"
                    raise InputError(f"{source}: two scenarios are called {name}. {cure}.")
                scenarios[name] = read_scenario(source)
        return cls(scenarios, may_skip=EVERY_BUILT_IN in arguments)

    def for_settings(self) -> Scenario:
        """The scenario whose settings fit all that a device will run.

        A car that can discharge need not do so. Raises InputError if none fits.
        """
        plain = [one for one in self.scenarios.values() if not one.has_own_settings]
        others = [name for name, one in self.scenarios.items() if one.has_own_settings]
        if others and len(self.scenarios) > 1 and not self.may_skip:
            raise InputError(f"{others[0]} needs settings of its own. Name it alone.")
        return max(plain or self.scenarios.values(), key=lambda one: one.car.discharge_kw)

    def run(
        self, rig: Rig, wiring: Wiring, folder: Path, hardware: Hardware | None = None
    ) -> SuiteResult:
        """Runs each scenario in turn, and keeps its recording in `folder`."""
        skipped = self.obstacles(rig, wiring, hardware)
        write_file(folder / JUNIT_FILE, junit_xml([], {}))  # an old verdict must not pass for ours
        devices = ", ".join(wiring.devices) or "a local emc run"
        verdicts, files = [], []
        with rig:
            stderr.print(f"The broker is {rig.broker.url}, and the prefix is {rig.prefix}")
            for name, scenario in self.scenarios.items():
                if name in skipped:
                    continue
                stderr.print(f"Running {name} with {devices}")
                recording = rig.record(name, scenario, wiring, hardware)
                files.append(folder / f"{name}.json")
                write_file(files[-1], recording.model_dump_json())
                verdicts.append(judge(recording))
        return SuiteResult(verdicts, skipped, files)

    def obstacles(
        self, rig: Rig, wiring: Wiring, hardware: Hardware | None = None
    ) -> dict[str, str]:
        """Why each scenario that will be left out cannot be run."""
        obstacles = {}
        for name, scenario in self.scenarios.items():
            if obstacle := rig.obstacle(scenario, wiring, hardware):
                if not self.may_skip:
                    raise InputError(f"{name}: {obstacle}.")
                obstacles[name] = obstacle
            elif self.may_skip and wiring.devices and scenario.has_own_settings:
                obstacles[name] = "it needs settings of its own. Run it by name"
        return obstacles


def run_on_bench(
    names: Sequence[str], rig: Rig, wiring: Wiring, hardware: Hardware, pace: Pace
) -> SuiteResult:
    """Runs the bench's steps, the exercise or both on a real device, until one is interrupted."""
    write_file(hardware.folder / JUNIT_FILE, junit_xml([], {}))
    verdicts, files = [], []
    for name in names:
        if name == BENCH:
            with rig:
                recording = run_bench(hardware, rig.settings, wiring, pace)
        else:
            recording = run_exercise(hardware, rig.settings, wiring)
        files.append(hardware.folder / f"{name}.json")
        write_file(files[-1], recording.model_dump_json())
        verdicts.append(judge(recording))
        if recording.stopped == INTERRUPTED:
            return SuiteResult(verdicts, files=files, was_interrupted=True)
    return SuiteResult(verdicts, files=files)


def replay(paths: Sequence[Path]) -> SuiteResult:
    """Judges stored recordings again."""
    return SuiteResult([judge(read_recording(path)) for path in paths], files=paths)
