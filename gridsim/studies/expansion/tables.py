"""The plans' figures as tables, for the terminal and the report. Each policy has a column."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from gridsim.report.page import Table
from gridsim.studies.expansion.results import Result
from gridsim.studies.expansion.study import Study

Rows = dict[str, Callable[[Result], str]]
RIVALS = {"mean_wind_plan": "Mean-wind plan", "topped_up_plan": "Topped up"}


@dataclass(frozen=True)
class Tables:
    study: Study
    results: Sequence[Result]

    def costs(self) -> Table:
        rows: Rows = {
            "Capital": lambda r: self._money(r["capital_cost_usd"]),
            "Dispatch": lambda r: self._money(r["dispatch_cost_usd"]),
            "Total": lambda r: self._money(r["total_cost_usd"], r["total_cost_ci95_usd"]),
        }
        caption = "Table 4.1. Costs over all years. Dispatch includes lost load."
        return self._table(self._unit[0], rows | self._against_flat("total_cost_usd"), caption)

    def costs_with_carbon(self) -> Table:
        rows: Rows = {
            "Total before tax": lambda r: self._money(r["total_cost_usd"]),
            "Carbon tax": lambda r: self._money(r["carbon_tax_usd"]),
            "Total with tax": lambda r: self._money(r["total_with_carbon_usd"]),
        }
        given = self.study.assumptions
        way = "inside dispatch" if given.carbon_in_dispatch else "added afterwards"
        caption = f"Table 4.2. With a carbon tax of ${given.carbon_tax_per_tonne:g} a tonne, {way}."
        rows |= self._against_flat("total_with_carbon_usd")
        return self._table(self._unit[0], rows, caption)

    def operation(self) -> Table:
        rows: Rows = {
            "Wind, MW": lambda r: f"{r['wind_mw'][-1]:,.0f}",
            "New gas, MW": lambda r: f"{r['gas_mw'][-1]:,.0f}",
            "Wind's share, %": _share,
            "Spilled wind, GWh": lambda r: f"{r['spilled_wind_mwh'] / 1000:,.1f}",
            "Lost load, GWh": lambda r: f"{r['lost_load_mwh'] / 1000:,.1f}",
        }
        return self._table("", rows, "Capacity and share in the last year. Energy over all years.")

    def comparison(self) -> Table | None:
        rows: Rows = {}
        for key, label in RIVALS.items():
            if key in self.results[0]:
                rows |= self._rival(key, label)
        caption = (
            "On the same unseen years, the plan made for mean wind costs this much more than the"
            " plan made for random wind. Topped up, it has the extra wind that the mandate needs."
        )
        return self._table(self._unit[0], rows, caption) if rows else None

    def assumptions(self) -> Table:
        given = self.study.assumptions
        steps = [f"{share:.1%} from year {year or given.years}" for year, share in given.mandate]
        values = dict(given) | {"mandate": ", ".join(steps), "households": self.study.households}
        rows = [[f"--{name.replace('_', '-')}", _shown(value)] for name, value in values.items()]
        return Table(["Option", "Value"], rows)

    def _rival(self, key: str, label: str) -> Rows:
        return {
            f"{label}: extra cost": lambda r: self._money(
                r[key]["extra_cost_usd"], r[key]["extra_cost_ci95_usd"]
            ),
            f"{label}: wind, %": lambda r: _share(r[key]),
            f"{label}: lost GWh": lambda r: f"{r[key]['lost_load_mwh'] / 1000:,.1f}",
        }

    def _against_flat(self, key: str) -> Rows:
        flat_usd = next((r[key] for r in self.results if r["policy"] == "flat"), 0)
        if len(self.results) == 1 or not flat_usd:
            return {}
        rows: Rows = {"Change from Flat": lambda r: f"{r[key] / flat_usd - 1:.1%}"}
        if households := self.study.households:
            rows["Saving per household"] = lambda r: f"${(flat_usd - r[key]) / households:,.0f}"
        return rows

    def _table(self, corner: str, rows: Rows, caption: str) -> Table:
        kinds = [result["policy"] for result in self.results]
        header = [corner, *("Flat" if kind == "flat" else kind.upper() for kind in kinds)]
        cells = [[label, *map(cell, self.results)] for label, cell in rows.items()]
        return Table(header, cells, caption)

    @property
    def _unit(self) -> tuple[str, float]:
        largest_usd = max(result["total_cost_usd"] for result in self.results)
        units = (("$ billion", 1e9), ("$ million", 1e6), ("$ thousand", 1e3))
        return next((unit for unit in units if largest_usd >= 10 * unit[1]), ("$", 1))

    def _money(self, usd: float, within_usd: float | None = None) -> str:
        return _with_interval(usd, within_usd, 1 / self._unit[1], digits=2)


def _share(result: Result) -> str:
    return _with_interval(result["final_wind_share"], result["final_wind_share_ci95"], 100, 1)


def _with_interval(value: float, within: float | None, factor: float, digits: int) -> str:
    interval = "" if within is None else f" ±{within * factor:,.{digits}f}"
    return f"{value * factor:z,.{digits}f}{interval}"


def _shown(value: object) -> str:
    if isinstance(value, bool):
        return "yes" if value else "no"
    return value if isinstance(value, str) else f"{value:,.10g}"
