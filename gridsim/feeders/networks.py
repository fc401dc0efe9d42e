"""Feeders from pandapower: its published networks, or a user's own."""

import json
import logging
import random
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from controller.common.errors import InputError
from controller.common.files.text import read_text
from gridsim.feeders.model import KVA_PER_KW, PHASES, Circuit, Feeder, Phasors, Stress
from gridsim.support.arrays import Array

PUBLISHED = {
    "european-lv": "ieee_european_lv_asymmetric",
    "kerber-dorfnetz": "create_kerber_dorfnetz",
    "kerber-landnetz-freileitung-1": "create_kerber_landnetz_freileitung_1",
    "kerber-landnetz-freileitung-2": "create_kerber_landnetz_freileitung_2",
    "kerber-landnetz-kabel-1": "create_kerber_landnetz_kabel_1",
    "kerber-landnetz-kabel-2": "create_kerber_landnetz_kabel_2",
    "kerber-vorstadtnetz-kabel-1": "create_kerber_vorstadtnetz_kabel_1",
    "kerber-vorstadtnetz-kabel-2": "create_kerber_vorstadtnetz_kabel_2",
}
MOST_HOMES = 500
MOST_BYTES = 50_000_000
PROBE_KW = 10.0
# pandapower imports whatever module a file names, so only those of a saved network may be named.
_SAVED_MODULES = {
    "pandapower.auxiliary",
    "pandas",
    "pandas.core.frame",
    "pandas.core.series",
    "numpy",
}
_LEFT_OUT = ("sgen", "asymmetric_sgen", "storage", "motor", "gen")


def read_feeder(name: str, rating_kva: float | None, seed: int) -> tuple[Feeder, list[str]]:
    """A published network or a pandapower JSON file, with notes on what was left out of it.

    With `rating_kva`, its transformer has that size, and the same impedance per unit.
    """
    with _quiet():
        net = _published(name, seed) if name in PUBLISHED else _saved(Path(name))
        notes = _tidy(net, name)
        transformer = net.trafo.index[0]
        label = name if name in PUBLISHED else Path(name).stem
        if rating_kva:
            net.trafo.loc[transformer, ["sn_mva", "parallel"]] = rating_kva / 1000, 1
            label += f" on {rating_kva:g} kVA"
        solver = _Solver(net, name)
        circuit = solver.circuit()
    feeder = Feeder(
        name=label,
        rating_kva=solver.rating_kva,
        phases=solver.phases,
        circuit=circuit,
        power_flow=solver.stress,
    )
    return feeder, notes


@contextmanager
def _quiet() -> Iterator[None]:
    """pandapower warns of its own dependencies, and at each run that numba would be faster."""
    logging.getLogger("pandapower").setLevel(logging.ERROR)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def _published(name: str, seed: int) -> Any:
    import pandapower.networks

    state = random.getstate()
    random.seed(seed)  # Kerber's house cables are picked with the global generator
    try:
        return getattr(pandapower.networks, PUBLISHED[name])()
    finally:
        random.setstate(state)


def _saved(path: Path) -> Any:
    if not path.exists():
        raise InputError(
            f"{path}: there is no such file. Name a pandapower JSON file, or one of"
            f" {', '.join(PUBLISHED)}."
        )
    text = read_text(path, MOST_BYTES)
    cure = "Save the network with pandapower.to_json"
    try:
        saved = json.loads(text)
        is_network = isinstance(saved, dict) and saved.get("_class") == "pandapowerNet"
        strange = set(_modules(saved)) - _SAVED_MODULES
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: it is not JSON ({error}). {cure}.") from None
    if not is_network:
        raise InputError(f"{path}: it holds no pandapower network. {cure}.")
    if strange:
        raise InputError(
            f"{path}: it holds an object of {min(strange)[:80]}, such as a controller."
            " Save the network without it."
        )
    import pandapower

    try:
        return pandapower.from_json_string(text, convert=True)
    except Exception as error:  # it raises whatever pandas does
        raise InputError(f"{path}: pandapower cannot read it ({error}). {cure}.") from None


def _modules(saved: object) -> Iterator[str]:
    """The modules that a file names, also in the tables that it holds as text."""
    if isinstance(saved, str) and saved.lstrip().startswith(("{", "[")):
        try:
            saved = json.loads(saved)
        except ValueError:
            return
    if isinstance(saved, dict):
        if "_module" in saved:
            yield str(saved["_module"])
        saved = list(saved.values())
    if isinstance(saved, list):
        for part in saved:
            yield from _modules(part)


def _tidy(net: Any, name: str) -> list[str]:
    """Leaves one transformer, and no power but that of the loads."""
    for table in ("trafo", "load", "asymmetric_load"):
        net[table] = net[table][net[table].in_service.astype(bool)]
    count = len(net.trafo) + len(net.trafo3w)
    if len(net.trafo) != 1 or count != 1:
        raise InputError(
            f"{name}: it has {count} transformers in service. A feeder has one, with two windings:"
            " cut it out with pandapower.toolbox.select_subnet."
        )
    homes = len(net.load) + len(net.asymmetric_load)
    if not 1 <= homes <= MOST_HOMES:
        raise InputError(f"{name}: it has {homes} loads. Give one a home, 1 to {MOST_HOMES}.")
    notes = []
    for table in _LEFT_OUT:
        if count := int(net[table].in_service.sum()):
            notes.append(f"{name}: its {count} of {table} are left out, as homes here only draw")
            net[table]["in_service"] = False
    return notes


class _Flow(NamedTuple):
    voltages_pu: Phasors
    transformer: Phasors
    cables: Phasors


class _Solver:
    """Runs pandapower's power flow for powers that are drawn at the homes' terminals."""

    def __init__(self, net: Any, name: str) -> None:
        import pandapower

        self._net, self._name = net, name
        transformer = net.trafo.iloc[0]
        self.rating_kva = 1000 * float(transformer.sn_mva * transformer.parallel * transformer.df)
        self._is_unbalanced = len(net.asymmetric_load) > 0
        self._suffixes = ("_a", "_b", "_c") if self._is_unbalanced else ("",)
        self.phases = self._phases()
        self._home, self._phase = np.nonzero(self.phases)
        self._buses = np.array([*net.load.bus, *net.asymmetric_load.bus])
        net.load, net.asymmetric_load = net.load[:0], net.asymmetric_load[:0]
        if self._is_unbalanced:
            for bus in self._buses:
                pandapower.create_asymmetric_load(net, bus)
        else:
            pandapower.create_loads(net, self._buses, 0.0)
        self._recycle: dict[str, bool] | None = None

    def circuit(self) -> Circuit:
        """Finds the network's linear response, by loading one terminal at a time."""
        count = len(self._home)
        idle = self._flow(np.zeros(count))
        if np.isnan(idle.voltages_pu).any():
            bus = self._buses[self._home[np.isnan(idle.voltages_pu)][0]]
            raise InputError(f"{self._name}: the load at bus {bus} has no supply. Connect it.")
        probe_kw = min(PROBE_KW, self.rating_kva / 20)
        probes = [self._flow(probe_kw * one) for one in np.eye(count)]
        voltages, transformer, cables = (np.array(part) for part in zip(*probes, strict=True))
        currents = np.conj(probe_kw * KVA_PER_KW / voltages.diagonal())[:, np.newaxis]

        def response(loaded: Phasors, unloaded: Phasors) -> Phasors:
            return np.vstack([(loaded - unloaded) / currents, unloaded]).astype(np.complex64)

        split = np.zeros((len(self.phases), count), np.float32)
        split[self._home, np.arange(count)] = self.phases[self._home, self._phase]
        return Circuit(
            split=split,
            idle_pu=idle.voltages_pu.astype(np.complex64),
            drops=-response(voltages, idle.voltages_pu)[:-1],
            transformer=response(transformer, idle.transformer),
            cables=_telling(response(cables, idle.cables)),
        )

    def stress(self, homes_kw: Array) -> Stress | None:
        """pandapower's own loadings and lowest voltage for one moment."""
        with _quiet():
            if not self._run((homes_kw[:, np.newaxis] * self.phases)[self._home, self._phase]):
                return None
        return Stress(
            np.array(self._results("trafo").loading_percent.max() / 100),
            np.array(self._results("line").loading_percent.max() / 100),
            abs(self._voltages_pu(self._buses)[self._home, self._phase]).min(),
        )

    def _phases(self) -> Array:
        """A load with nearly all its power on one phase is a home on that phase."""
        net = self._net
        if not self._is_unbalanced:
            return np.ones((len(net.load), 1))
        saved = abs(net.asymmetric_load[["p_a_mw", "p_b_mw", "p_c_mw"]].to_numpy(float))
        is_main = saved > 0.9 * saved.sum(axis=1, keepdims=True)
        phases = np.where(is_main.any(axis=1, keepdims=True), is_main, 1 / PHASES)
        return np.vstack([np.full((len(net.load), PHASES), 1 / PHASES), phases])

    def _run(self, terminals_kw: Array) -> bool:
        import pandapower

        net = self._net
        loads = net.asymmetric_load if self._is_unbalanced else net.load
        mw = np.zeros(self.phases.shape)
        mw[self._home, self._phase] = terminals_kw / 1000
        for suffix, phase_mw in zip(self._suffixes, mw.T, strict=True):
            loads[f"p{suffix}_mw"], loads[f"q{suffix}_mvar"] = phase_mw, phase_mw * KVA_PER_KW.imag
        try:
            if self._is_unbalanced:
                pandapower.runpp_3ph(net, numba=False)
            else:
                pandapower.runpp(net, numba=False, recycle=self._recycle)
        except pandapower.LoadflowNotConverged:
            self._recycle = None
            return False
        except Exception as error:  # such as a KeyError for a missing zero-sequence column
            raise InputError(
                f"{self._name}: pandapower cannot solve it ({error!r}). Mend it until its"
                f" {'runpp_3ph' if self._is_unbalanced else 'runpp'} runs."
            ) from None
        self._recycle = {"bus_pq": True, "trafo": False, "gen": False}
        return not self._results("trafo").loading_percent.isna().any()

    def _flow(self, terminals_kw: Array) -> _Flow:
        if not self._run(terminals_kw):
            raise InputError(
                f"{self._name}: its power flow has no solution even with next to no load."
                " Check its supply and its impedances."
            )
        line, trafo = self._net.line, self._net.trafo
        line_kv = self._net.bus.vn_kv[line.from_bus].to_numpy()
        line_mva = 3**0.5 * line_kv * (line.max_i_ka * line.df * line.parallel).to_numpy()
        windings = []
        for side in ("hv", "lv"):
            buses = trafo[f"{side}_bus"]
            ratio = self._net.bus.vn_kv[buses].to_numpy() / trafo[f"vn_{side}_kv"].to_numpy()
            windings.append(self._loadings("trafo", side, buses, self.rating_kva / 1000 * ratio))
        return _Flow(
            self._voltages_pu(self._buses)[self._home, self._phase],
            np.concatenate(windings),
            self._loadings("line", "from", line.from_bus, line_mva),
        )

    def _results(self, table: str) -> Any:
        return self._net[f"res_{table}_3ph" if self._is_unbalanced else f"res_{table}"]

    def _voltages_pu(self, buses: Any) -> Phasors:
        """By bus and phase."""
        results = self._results("bus").loc[buses]
        sizes = results[[f"vm{suffix}_pu" for suffix in self._suffixes]].to_numpy(float)
        angles = results[[f"va{suffix}_degree" for suffix in self._suffixes]].to_numpy(float)
        return np.asarray(sizes * np.exp(1j * np.radians(angles)))

    def _loadings(self, table: str, end: str, buses: Any, rated_mva: Array) -> Phasors:
        """The current in each phase at one end of these branches, as a share of the rated one."""
        results, suffixes = self._results(table), self._suffixes
        mw = results[[f"p{suffix}_{end}_mw" for suffix in suffixes]].to_numpy(float)
        mvar = results[[f"q{suffix}_{end}_mvar" for suffix in suffixes]].to_numpy(float)
        currents = np.conj((mw + 1j * mvar) / self._voltages_pu(buses))
        return np.asarray(
            np.nan_to_num(currents * len(suffixes) / rated_mva[:, np.newaxis]).ravel()
        )


def _telling(cables: Phasors) -> Phasors:
    """Leaves out each cable that another outdoes, whichever homes draw."""
    sizes = abs(cables[:-1])
    tolerance = 1e-3 * sizes.max(initial=0)
    kept: list[int] = []
    for cable in np.argsort(-sizes.sum(axis=0)).tolist():
        if not (sizes[:, kept] >= sizes[:, [cable]] - tolerance).all(axis=0).any():
            kept.append(cable)
    return cables[:, kept]
