"""What `rtdask analyze` says of a rule model's species: their numbers, their order, and their extinction."""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
import xarray as xr

from rtdask.analysis.common.inputs import (
    Data,
    blocked_in,
    density_of,
    describe,
    has_rules,
    label_text,
    points,
    with_replicas,
)
from rtdask.analysis.common.late_frames import late_mean, trend
from rtdask.analysis.common.per_frame import per_point, whole_along
from rtdask.analysis.common.space import spatial_axes
from rtdask.analysis.common.time_window import time_text
from rtdask.analysis.common.uncertainty import stands_out
from rtdask.analysis.species import names_of, polarization, population, unit_headings
from rtdask.analysis.structure.densities import mean_and_error
from rtdask.analysis.summaries.records import plain_values
from rtdask.analysis.summaries.text import Table, measured, spread_out

_NOTE = (
    "Populations are means over the replicas, those that have died out included, with standard errors. A "
    "late density is per open site, over the later half of the run. Two of its errors make a 95% interval."
)
_STOPS = " A replica that has stopped counts only until then, and there is no late density if all have."
_BY_TIME = ("number", "number_error", "replicas_without")
_LATE = (
    "late_density",
    "late_density_error",
    "drifting",
    "extinct",
    "replicas",
    "first_extinction",
    "stopped",
)
_LEAST_DRIFT, _FALSE_ALARMS = 0.02, 1e-3


def populations(data: Data) -> xr.Dataset | None:
    """Lazily, over the sweep, ``species`` and ``time``. None unless the data are a rule model's."""
    if not isinstance(data, xr.Dataset) or not has_rules(data) or "time" not in data.dims:
        return None
    numbers = with_replicas(population(data))
    if "species" not in numbers.dims:
        numbers = numbers.drop_vars("species", errors="ignore").expand_dims(species=names_of(data) or ["all"])
    numbers, frames = whole_along(numbers, "time"), density_of(data)
    blocked, axes = blocked_in(frames), spatial_axes(frames)
    sites = np.prod([frames.sizes[axis] for axis in axes]) - (0 if blocked is None else blocked.sum(axes))
    mean, error = mean_and_error(numbers)
    found = per_point(
        partial(_late, times=data["time"].values.astype(float)),
        [(numbers, ("replica", "time")), (xr.DataArray(sites), ()), *_stops(data)],
        dict.fromkeys(_LATE, ({}, float)),
    )
    variables = {"number": mean, "number_error": error, "replicas_without": (numbers == 0).sum("replica")}
    variables["written"] = numbers.notnull().all("species").sum("replica")
    if "density_by_direction" in data and unit_headings(data["density_by_direction"]).any():
        order = whole_along((polarization(data) ** 2).sum("axis", skipna=False) ** 0.5, "time")
        variables["polarization"], variables["polarization_error"] = mean_and_error(order)
    coords = {dim: mean[dim].variable for dim in mean.dims if dim in mean.coords}
    bare = {name: each.variable for name, each in (variables | dict(found.items())).items()}
    return xr.Dataset(bare, coords, {"replicas": data.sizes.get("replica", 1)})


def _stops(data: xr.Dataset) -> list[tuple[xr.DataArray, tuple[str, ...]]]:
    """When each replica stopped, and its numbers then."""
    if not {"stop_time", "density_at_stop"} <= set(data):
        return []
    found = data["stop_time"], population(data["density_at_stop"])
    return [(with_replicas(each).reset_coords(drop=True), ("replica",)) for each in found]


def _late(
    numbers: np.ndarray, sites: float, stop: Any = np.nan, at_stop: Any = np.nan, *, times: np.ndarray
) -> dict[str, float]:
    """A species is extinct in a replica that had none of it when last seen: in a frame, or at its stop."""
    numbers, times = numbers[:, np.argsort(times)], np.sort(times)
    written, stopped = np.isfinite(numbers), np.broadcast_to(stop < times[-1], len(numbers))
    counted = {"replicas": (written.any(1) | stopped).sum(), "stopped": stopped.sum()}
    found = dict.fromkeys(_LATE, np.nan) | {"drifting": 0} | counted
    if (running := written[~stopped].any(0) & (times > 0)).any():
        late = numbers[:, written.any(0) & (times >= times[running][-1] / 2)] / sites
        found["late_density"], found["late_density_error"] = late_mean(late)
        if (line := trend(late)) and abs(line.change) > _LEAST_DRIFT * line.level:
            found["drifting"] = not line.freedom or stands_out(
                abs(line.change), line.error, line.freedom, _FALSE_ALARMS
            )
    numbers = np.c_[numbers, np.where(stopped, at_stop, np.nan)]
    when = np.c_[np.broadcast_to(times, written.shape), np.where(stopped, stop, np.nan)]
    gone_for_good = (numbers == 0) & ~np.logical_or.accumulate(numbers[:, ::-1] > 0, axis=1)[:, ::-1]
    found["extinct"] = gone_for_good.any(1).sum()
    found["first_extinction"] = when[gone_for_good].min() if found["extinct"] else np.nan
    return found


@dataclass(frozen=True)
class Census:
    """What was found at one point of a sweep. The values are strict JSON."""

    labels: dict[str, Any]
    times: list[float]
    written: list[int]
    frames_total: int
    species: dict[str, dict[str, Any]]
    order: dict[str, list[float | None]]
    """The length of the polarization, with its error. Empty unless headings were recorded."""

    @property
    def record(self) -> dict[str, Any]:
        done = {"frames_done": sum(self.written), "frames_total": self.frames_total}
        first = {"point": self.labels, "times": self.times, "replicas_written": self.written}
        return first | done | {"populations": self.species} | self.order

    def rows(self) -> list[dict[str, Any]]:
        """One for each time."""
        columns = {"time": self.times, "replicas_written": self.written} | self.order
        for name, found in self.species.items():
            columns |= {key.replace("number", f"population_{name}"): found[key] for key in _BY_TIME[:2]}
            columns[f"replicas_without_{name}"] = found["replicas_without"]
        return [
            self.labels | dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)
        ]

    def table(self, most_times: int | None) -> Table:
        rows = [row for row in self.rows() if row["replicas_written"]]
        times = np.array([row["time"] for row in rows])
        shown = rows if most_times is None else [rows[i] for i in spread_out(times, most_times)]
        header = ["time", *self.species, *list(self.order)[:1]]
        keys = [*(f"population_{name}" for name in self.species), *list(self.order)[:1]]
        title = "Populations" + (f" at {describe(self.labels)}" if self.labels else "")
        if len(shown) < len(rows):
            title += f" ({len(shown)} of {len(rows)} times; --detail has all)"
        return Table(
            title, header, [[f"{row['time']:.6g}", *(_cell(row, key) for key in keys)] for row in shown]
        )

    @property
    def headlines(self) -> list[str]:
        if not any(each["replicas"] for each in self.species.values()):
            return []
        living = {name: each for name, each in self.species.items() if each["extinct"] < each["replicas"]}
        late = [
            f"{name} {_density(each)}" for name, each in living.items() if each["late_density"] is not None
        ]
        lines = [f"Late density: {', '.join(late)}."] if late else []
        for name, each in self.species.items():
            if each["extinct"]:
                lines.append(
                    f"{name} is extinct in {each['extinct']} of {each['replicas']} replicas, the first by "
                    f"t = {time_text(each['first_extinction'])}."
                    + (" Its domain sizes are those of the survivors." if name in living else "")
                )
        return lines


def censuses(summary: xr.Dataset | None) -> list[Census]:
    """One for each point of the sweep in a computed `populations`."""
    found = []
    for labels, point in (
        ()
        if summary is None
        else points(summary.transpose(*summary["written"].dims, ...), ("species", "time"))
    ):
        species = {}
        for name in point["species"].values.tolist():
            own = {key: plain_values(point[key].sel(species=name).variable) for key in _BY_TIME + _LATE}
            species[name] = own | {key: int(own[key]) for key in ("extinct", "replicas", "stopped")}
            species[name]["drifting"] = bool(own["drifting"])
        order = {str(key): plain_values(point[key].variable) for key in point if "polarization" in str(key)}
        times = point["time"].values.tolist()
        total = point.attrs["replicas"] * len(times)
        found.append(Census(labels, times, point["written"].values.tolist(), total, species, order))
    return found


def census_overview(found: list[Census]) -> Table:
    """A row for each point of a sweep."""

    def cell(each: dict[str, Any]) -> str:
        extinct = f" (extinct in {each['extinct']} of {each['replicas']})" if each["extinct"] else ""
        return _density(each) + extinct

    rows = [[*map(label_text, each.labels.values()), *map(cell, each.species.values())] for each in found]
    return Table("Late density of each species", [*found[0].labels, *found[0].species], rows)


def note_on(found: list[Census]) -> str:
    stops = any(each["stopped"] for census in found for each in census.species.values())
    return _NOTE + _STOPS * stops


def _density(each: dict[str, Any]) -> str:
    left, text = each["replicas"] - each["stopped"], measured(each, "late_density")
    text += " (still changing)" if each["drifting"] else ""
    return text + (f" ({each['stopped']} of {each['replicas']} stopped)" if each["stopped"] and left else "")


def _cell(row: dict[str, Any], key: str) -> str:
    """A number that all replicas share is printed whole."""
    exact = row[key] is not None and not row[f"{key}_error"] and row[key] == int(row[key])
    return str(int(row[key])) if exact else measured(row, key)
