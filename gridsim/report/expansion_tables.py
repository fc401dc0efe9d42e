"""The plans' figures as tables, for the terminal and the report. Each policy has a column."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from gridsim.report.page import TableBlock
from gridsim.studies.expansion.figures import PlanResult
from gridsim.studies.expansion.horizon import Horizon
from gridsim.studies.expansion.study import ExpansionStudy

_Rows = dict[str, Callable[[PlanResult], str]]
RIVALS = {"mean_wind_plan": "Mean-wind plan", "topped_up_plan": "Topped up"}


class _MoneyUnit(NamedTuple):
    name: str
    usd: float


_LARGE_UNITS = (
    _MoneyUnit("$ billion", 1e9),
    _MoneyUnit("$ million", 1e6),
    _MoneyUnit("$ thousand", 1e3),
)


def describe_method(study: ExpansionStudy) -> str:
    """How the plans were made and tried, in a sentence or two."""
    years = study.horizon.assumptions.years
    planned = f"{years} years planned by {'LP' if study.exact else 'ADP'}"
    if study.horizon.grid.deterministic:
        return f"{planned}, for mean wind and arrivals."
    return (
        f"{planned}, for random wind and arrivals. Figures are means over {study.trials:,}"
        " unseen runs, and ± gives a 95% confidence interval."
    )


@dataclass(frozen=True)
class ExpansionTables:
    """Lays out the results of an expansion study."""

    horizon: Horizon
    results: Sequence[PlanResult]

    def of_results(self) -> list[TableBlock]:
        """Every table but that of the assumptions."""
        tables = [self.costs(), self.costs_with_carbon(), self.operation(), self.comparison()]
        return [table for table in tables if table]

    def costs(self) -> TableBlock:
        """Capital and dispatch costs over all the years."""
        rows: _Rows = {
            "Capital": lambda r: self._money(r["capital_cost_usd"]),
            "Dispatch": lambda r: self._money(r["dispatch_cost_usd"]),
            "Total": lambda r: self._money(r["total_cost_usd"], r["total_cost_ci95_usd"]),
        }
        caption = "Table 4.1. Costs over all years. Dispatch includes lost load."
        rows |= self._against_uncontrolled("total_cost_usd")
        return self._table(self._unit.name, rows, caption)

    def costs_with_carbon(self) -> TableBlock:
        """The total costs before and after the carbon tax."""
        rows: _Rows = {
            "Total before tax": lambda r: self._money(r["total_cost_usd"]),
            "Carbon tax": lambda r: self._money(r["carbon_tax_usd"]),
            "Total with tax": lambda r: self._money(r["total_with_carbon_usd"]),
        }
        given = self.horizon.assumptions
        way = "inside dispatch" if given.carbon_in_dispatch else "added afterwards"
        caption = f"Table 4.2. With a carbon tax of ${given.carbon_tax_per_tonne:g} a tonne, {way}."
        rows |= self._against_uncontrolled("total_with_carbon_usd")
        return self._table(self._unit.name, rows, caption)

    def operation(self) -> TableBlock:
        """The final capacity, and the wind curtailed and load lost on the way."""
        rows: _Rows = {
            "Wind, MW": lambda r: f"{r['wind_mw'][-1]:,.0f}",
            "New gas, MW": lambda r: f"{r['gas_mw'][-1]:,.0f}",
            "Wind's share, %": _share,
            "Spilled wind, GWh": lambda r: f"{r['spilled_wind_mwh'] / 1000:,.1f}",
            "Lost load, GWh": lambda r: f"{r['lost_load_mwh'] / 1000:,.1f}",
        }
        return self._table("", rows, "Capacity and share in the last year. Energy over all years.")

    def comparison(self) -> TableBlock | None:
        """What it costs to plan for mean wind instead. None if the wind was not random."""
        rows: _Rows = {}
        for key, label in RIVALS.items():
            if key in self.results[0]:
                rows |= self._rival(key, label)
        caption = (
            "On the same unseen years, the plan made for mean wind costs this much more than the"
            " plan made for random wind. Topped up, it has the extra wind that the mandate needs."
        )
        return self._table(self._unit.name, rows, caption) if rows else None

    def assumptions(self) -> TableBlock:
        """Each assumption, by the option that sets it."""
        given = self.horizon.assumptions
        steps = [f"{share:.1%} from year {year or given.years}" for year, share in given.mandate]
        values = dict(given) | {"mandate": ", ".join(steps), "households": self.horizon.households}
        rows = [[f"--{name.replace('_', '-')}", _shown(value)] for name, value in values.items()]
        return TableBlock(["Option", "Value"], rows)

    def _rival(self, key: str, label: str) -> _Rows:
        return {
            f"{label}: extra cost": lambda r: self._money(
                r[key]["extra_cost_usd"], r[key]["extra_cost_ci95_usd"]
            ),
            f"{label}: wind, %": lambda r: _share(r[key]),
            f"{label}: lost GWh": lambda r: f"{r[key]['lost_load_mwh'] / 1000:,.1f}",
        }

    def _against_uncontrolled(self, key: str) -> _Rows:
        base_usd = next((r[key] for r in self.results if r["policy"] == "flat"), 0)
        if len(self.results) == 1 or not base_usd:
            return {}
        rows: _Rows = {"Change from Flat": lambda r: f"{r[key] / base_usd - 1:.1%}"}
        if households := self.horizon.households:
            rows["Saving per household"] = lambda r: f"${(base_usd - r[key]) / households:,.0f}"
        return rows

    def _table(self, corner: str, rows: _Rows, caption: str) -> TableBlock:
        kinds = [result["policy"] for result in self.results]
        header = [corner, *("Flat" if kind == "flat" else kind.upper() for kind in kinds)]
        cells = [[label, *map(cell, self.results)] for label, cell in rows.items()]
        return TableBlock(header, cells, caption)

    @property
    def _unit(self) -> _MoneyUnit:
        largest_usd = max(result["total_cost_usd"] for result in self.results)
        fitting = (unit for unit in _LARGE_UNITS if largest_usd >= 10 * unit.usd)
        return next(fitting, _MoneyUnit("$", 1))

    def _money(self, usd: float, within_usd: float | None = None) -> str:
        return _with_interval(usd, within_usd, 1 / self._unit.usd, digits=2)


def _share(result: PlanResult) -> str:
    return _with_interval(result["final_wind_share"], result["final_wind_share_ci95"], 100, 1)


def _with_interval(value: float, within: float | None, factor: float, digits: int) -> str:
    interval = "" if within is None else f" ±{within * factor:,.{digits}f}"
    return f"{value * factor:z,.{digits}f}{interval}"


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if isinstance(value, str) else f"{value:,.10g}"
