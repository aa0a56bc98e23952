"""What `rtdask analyze` says of currents and displacements: as numbers, as JSON and in tables."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from rtdask.analysis.densities import mean_and_error
from rtdask.analysis.inputs import Data, describe, label_text, points
from rtdask.analysis.summary_records import plain_values
from rtdask.analysis.summary_text import Table, spread_out
from rtdask.analysis.transport import current, msd

AMONG_OBSTACLES = (
    "Domains and phases are not measured among obstacles, which would be taken for the dilute phase."
)


def transport(data: Data) -> xr.Dataset | None:
    """Means over the replicas, each with an ``_error``, lazily. None if there are no hops and no tracers.

    By time there are ``current_x``, ``current_y`` and ``msd``. ``late_current_x`` and ``late_current_y`` are
    over the times from the attribute ``late`` to the last: about the later half of the run.
    """
    if not isinstance(data, xr.Dataset) or "time" not in data.dims:
        return None
    data, found = data.sortby("time"), dict[str, xr.DataArray]()
    times = data["time"].values
    ends = [*np.flatnonzero(times[:-1] <= times[-1] / 2)[-1:], len(times) - 1]
    if "step" in getattr(data.get("hops"), "dims", ()):
        by_time, late = current(data), current(data.isel(time=ends)).isel(time=-1, drop=True)
        for axis in sorted(by_time["axis"].values.tolist()):
            found[f"current_{axis}"] = by_time.sel(axis=axis, drop=True)
            found[f"late_current_{axis}"] = late.sel(axis=axis, drop=True)
    if "tracer" in getattr(data.get("displacement"), "dims", ()):
        found["msd"] = msd(data)
    variables = {}
    for name, values in found.items():
        variables[name], variables[f"{name}_error"] = mean_and_error(values)
    return (
        xr.Dataset(variables, attrs={"late": float(times[ends[0]]) if ends[1:] else 0.0}) if found else None
    )


@dataclass(frozen=True)
class Transport:
    """What was found at one point of a sweep. The values are strict JSON."""

    labels: dict[str, Any]
    times: list[float]
    late_since: float
    by_time: dict[str, list[float | None]]
    late: dict[str, float | None]

    @property
    def record(self) -> dict[str, Any]:
        window = {"late_window": [self.late_since, self.times[-1]]} if self.late else {}
        return {"point": self.labels, "times": self.times, "transport": self.by_time | self.late | window}

    def rows(self) -> list[dict[str, Any]]:
        """One for each time."""
        columns = {"time": self.times} | self.by_time
        rows = (dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True))
        return [self.labels | row | self.late for row in rows]

    def table(self, most_times: int | None) -> Table:
        rows, times = self.rows(), np.array(self.times)
        shown = rows if most_times is None else [rows[i] for i in spread_out(times, most_times)]
        names = [name for name in self.by_time if not name.endswith("_error")]
        title = "Transport" + (f" at {describe(self.labels)}" if self.labels else "")
        if len(shown) < len(rows):
            title += f" ({len(shown)} of {len(rows)} times; --detail has all)"
        cells = [[f"{row['time']:.6g}", *(_text(row, name) for name in names)] for row in shown]
        return Table(title, ["time", *map(_heading, names)], cells)

    @property
    def note(self) -> str:
        current = "A current is net hops per open site and unit of time. " if self.late else ""
        return f"{current}Errors are standard errors over the replicas."

    @property
    def headline(self) -> str:
        """Empty without hops."""
        along = [f"{_text(self.late, name)} along {name[-1]}" for name in self.late if "error" not in name]
        span = f"t = {self.late_since:.6g} to {self.times[-1]:.6g}"
        return f"Over {span} the current is {' and '.join(along)}." if along else ""


def transport_findings(summary: xr.Dataset | None) -> list[Transport]:
    """One for each point of the sweep in a computed `transport`."""
    found = []
    for labels, point in points(summary, ("time",)) if summary else ():
        values = {str(name): plain_values(point[name].variable) for name in point}
        late = {name: values.pop(name) for name in list(values) if name.startswith("late_")}
        found.append(Transport(labels, point["time"].values.tolist(), point.attrs["late"], values, late))
    return found


def transport_overview(found: list[Transport]) -> Table:
    """A row for each point of a sweep."""
    first, title = found[0], []
    names = [name for name in first.late if "error" not in name]
    if names:
        title.append(f"the current over t = {first.late_since:.6g} to {first.times[-1]:.6g}")
    if "msd" in first.by_time:
        names.append("msd")
        title.append(f"the MSD at t = {first.times[-1]:.6g}")
    rows = [
        [*map(label_text, each.labels.values()), *(_text(each.rows()[-1], name) for name in names)]
        for each in found
    ]
    return Table(f"Transport: {', and '.join(title)}", [*first.labels, *map(_heading, names)], rows)


def _heading(name: str) -> str:
    return "MSD" if name == "msd" else f"current along {name[-1]}"


def _text(values: dict[str, Any], name: str) -> str:
    """A value with its error, to two figures of that. A current may be far below 1."""
    value, error = values[name], values[f"{name}_error"]
    if value is None or not error:
        return "-" if value is None else f"{value:.4g}"
    decimals = max(0, 1 - int(np.floor(np.log10(error))))
    return f"{round(value, decimals) + 0.0:.{decimals}f} ± {error:.{decimals}f}"
