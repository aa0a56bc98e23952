"""A computed summary in words and tables, for the command line and the report alike."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from rtdask.analysis.inputs import describe, points
from rtdask.analysis.time_window import BOX_SIZED, COARSENING, NO_COARSENING, TOO_FEW_TIMES, thinned

_OWN_DIMS = ("length", "time", "edge", "r", "scaled_r", "trial_exponent")
_PER_TIME = ("low", "high", "cluster_count", "cluster_mean_size", "cluster_largest")
_MOST_ROWS = 12

_NO_EXPONENT = {
    NO_COARSENING: "No coarsening: domains do not form, or their growth does not stand out from its "
    "error. There is no exponent.",
    BOX_SIZED: "No exponent: the domains are as large as the box. Use a larger lattice or earlier "
    "times, or choose a window.",
    TOO_FEW_TIMES: "No exponent: a fit needs at least two times after 0 at which there are domains.",
}


@dataclass(frozen=True)
class Table:
    title: str
    header: list[str]
    rows: list[list[str]]


@dataclass(frozen=True)
class Finding:
    """What was found at one point of a sweep."""

    title: str  # Empty without a sweep.
    summary: xr.Dataset
    record: dict[str, Any]  # Strict JSON.

    @property
    def headline(self) -> str:
        record = self.record
        if record["frames_done"] == 0:
            return "No frame has been written yet."
        if record["verdict"] != COARSENING:
            return _NO_EXPONENT[record["verdict"]]
        exponent = with_error(record["exponent"], record["exponent_error"], 3)
        return f"Coarsening with exponent {exponent}, over t = {_span(record['window'])}."

    @property
    def notes(self) -> list[str]:
        record, notes = self.record, []
        if record["verdict"] == COARSENING and record["error_source"] == "replicas":
            notes.append(f"Errors are standard errors, from resampling {record['replicas']} replicas.")
        elif record["verdict"] == COARSENING:
            notes.append(
                "With one replica the error is only the scatter of the points about the line; another run "
                "may differ by several times as much. Add replicas for a true error."
            )
        if 0 < record["frames_done"] < record["frames_total"]:
            notes.append(
                f"Unfinished: this uses the {record['frames_done']} of {record['frames_total']} frames "
                "that are written."
            )
        return notes

    @property
    def tables(self) -> list[Table]:
        if self.record["frames_done"] == 0:
            return []
        return [self._by_time()] + ([] if self.record["window"] is None else [self._exponents()])

    def _by_time(self) -> Table:
        record = self.record
        written = np.flatnonzero(record["replicas_written"])
        shown = written[_spread_out(np.array(record["times"])[written])]
        columns = {"time": [_plain(time) for time in record["times"]]}
        for name, fit in record["lengths"].items():
            columns[name.replace("_", " ")] = list(map(with_error, fit["mean_size"], fit["mean_size_error"]))
        for name, heading in (("low", "dilute"), ("high", "dense"), ("cluster_count", "clusters")):
            if any(value is not None for value in record.get(name, [])):
                columns[heading] = [with_error(value, None) for value in record[name]]
        title = "Domain size in sites" + (", and the phases' densities" if "dense" in columns else "")
        if len(shown) < len(written):
            title += f" ({len(shown)} of {len(written)} times)"
        return Table(title, list(columns), [[column[i] for column in columns.values()] for i in shown])

    def _exponents(self) -> Table:
        rows = []
        for name, fit in [*self.record["lengths"].items(), ("collapse", self.record["collapse"])]:
            remark = fit["verdict"]
            if fit.get("mismatch") is not None:
                remark = f"mismatch {fit['mismatch']:.1%}"
            window = "-" if fit["exponent"] is None else _span(fit["window"])
            exponent = with_error(fit["exponent"], fit["exponent_error"], 3)
            rows.append([name.replace("_", " "), exponent, window, remark])
        return Table("Growth exponent", ["from", "exponent ± error", "window", "verdict"], rows)


def findings(summary: xr.Dataset) -> list[Finding]:
    """One for each point of the sweep in a computed `summarize`."""
    return [
        Finding(describe(labels), point, {"point": labels, **_record(point)})
        for labels, point in points(summary, _OWN_DIMS)
    ]


def _record(point: xr.Dataset) -> dict[str, Any]:
    fitted = ["exponent", "exponent_error", "window", "verdict", "prefactor", "error_source", "replicas"]
    over_time = ["slope", "mean_size", "mean_size_error", "local_exponent", "local_exponent_error"]
    lengths = {
        str(length): {name: _json(point[name].variable[{"length": i}]) for name in fitted + over_time}
        for i, length in enumerate(point["length"].values)
    }
    collapsed = ["exponent", "exponent_error", "window", "verdict", "mismatch"]
    record = {name: lengths["correlation"][name] for name in fitted} | {
        "frames_done": int(point["written"].sum()),
        "frames_total": point.attrs["replicas"] * point.sizes["time"],
        "times": _json(point["time"].variable),
        "replicas_written": _json(point["written"].variable),
        "lengths": lengths,
        "collapse": {name: _json(point[f"collapse_{name}"].variable) for name in collapsed},
    }
    for name in (name + suffix for name in _PER_TIME if name in point for suffix in ("", "_error")):
        record[name] = _json(point[name].variable)
    return record


def _json(variable: xr.Variable) -> Any:
    values = variable.values
    if values.dtype.kind != "f":
        return values.tolist() if values.tolist() != "" else None
    if "edge" in variable.dims and np.isnan(values).any():
        return None
    return np.where(np.isfinite(values), values.astype(object), np.array(None)).tolist()


def _spread_out(times: np.ndarray) -> np.ndarray:
    """The positions of a table's worth of times: the first, and the rest even in their logarithm."""
    positive = np.flatnonzero(times > 0)
    if len(times) <= _MOST_ROWS or not len(positive):
        return np.arange(len(times))[:_MOST_ROWS]
    return np.union1d([0], thinned(positive, times, _MOST_ROWS - 1))


def with_error(value: float | None, error: float | None, decimals: int | None = None) -> str:
    """A value and its error, by default to three figures of the value."""
    if value is None:
        return "-"
    if decimals is None:
        decimals = max(0, 2 - math.floor(math.log10(max(abs(value), 0.1))))
    if error is None:
        return f"{value:.{decimals}f}"
    if 0.05 <= error * 10**decimals < 0.5:  # An error must not round to nothing.
        decimals += 1
    return f"{value:.{decimals}f} ± {error:.{decimals}f}"


def _plain(time: float) -> str:
    return f"{time:.0f}" if abs(time) >= 100 and abs(time) < 1e12 else f"{time:.4g}"


def _span(window: list[float]) -> str:
    return f"{_plain(window[0])} to {_plain(window[1])}"
