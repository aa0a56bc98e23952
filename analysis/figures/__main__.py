"""Run the ensembles of the paper's figures through Dask, then draw and measure them."""

import contextlib
import importlib
import sys
from pathlib import Path
from typing import Annotated

import typer
import xarray as xr
from distributed import Client

import rtdask
from analysis.figures import report

HERE = Path(__file__).resolve().parent
CHECKOUT = HERE.parents[1]
SCRIPTS = {str(number): f"figure{number:02}" for number in range(1, 13)}
SCRIPTS |= {"dimensions": "dimensions", "lopsided": "lopsided"}


def main(
    figures: Annotated[
        list[str] | None, typer.Argument(help="1 to 12, dimensions or lopsided. By default, all.")
    ] = None,
    quick: Annotated[bool, typer.Option("--quick", help="Small systems: about a minute in all.")] = False,
    stores: Annotated[Path, typer.Option(help="The stores' folder. What is there is reused.")] = HERE
    / "stores",
    output: Annotated[
        Path | None,
        typer.Option(help="A folder for pictures and values. By default docs/, or build/figures if quick."),
    ] = None,
    workers: Annotated[int | None, typer.Option(min=1, help="Local worker processes.")] = None,
    scheduler: Annotated[str | None, typer.Option(help="The address of a Dask scheduler.")] = None,
    run: Annotated[bool, typer.Option(help="With --no-run, draw from the frames already stored.")] = True,
) -> None:
    """Reproduce the paper's figures, each with its measured values."""
    for name in figures or []:
        if name not in SCRIPTS:
            raise typer.BadParameter(f"there is no figure {name!r}; choose from {', '.join(SCRIPTS)}")
    if quick and output is None:
        output = CHECKOUT / "build" / "figures"
    with connect(workers, scheduler) if run else contextlib.nullcontext() as client:
        for name in (SCRIPTS[figure] for figure in figures or SCRIPTS):
            script = importlib.import_module(f"analysis.figures.{name}")
            paths = {file: stores.resolve() / f"{file}{'_quick' * quick}.zarr" for file in script.QUICK}
            if run:
                print(f"Running {', '.join(paths)} into {stores}", file=sys.stderr)
                ensembles = {file: ensemble(file, script.QUICK[file] if quick else {}) for file in paths}
                for started in [
                    rtdask.submit(ensembles[file], client, output=str(paths[file])) for file in paths
                ]:
                    started.wait()
            results = {file: finished(path) for file, path in paths.items()}
            picture, findings = script.draw(*results.values())
            report.save_picture(picture, (output or CHECKOUT / "docs" / "images") / f"{name}.png")
            report.save_values(results, findings, (output or HERE / "measured") / f"{name}.json")
            table = report.table(results, findings)
            if output is None:
                report.update_page(CHECKOUT / "docs" / "paper.md", name, table)
            print(f"## {name}\n\n{table}\n", flush=True)


def connect(workers: int | None, scheduler: str | None) -> Client:
    if scheduler:
        return Client(scheduler)
    return Client(n_workers=workers, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0")


def ensemble(file: str, changes: dict) -> rtdask.Ensemble:
    """An ensemble file with some keys replaced. Those under ``model`` are replaced one by one."""
    whole = rtdask.Ensemble.from_yaml(HERE / "ensembles" / f"{file}.yaml")
    if "model" in changes:
        changes = changes | {"model": whole.model.replace(**changes["model"])}
    return whole.replace(**changes)


def finished(store: Path) -> xr.Dataset:
    """A store's contents, up to the last time that a replica has reached, for those that have."""
    result = rtdask.open(str(store), chunks=None).load()
    written = result.density.notnull().all(set(result.density.dims) - {"replica", "time"})
    if not written.any():
        raise rtdask.InputError(f"{store} holds no finished frame; leave out --no-run")
    written = written.isel(time=written.any("replica").values)
    return result.sel(time=written.time).isel(replica=written.all("time").values)


if __name__ == "__main__":
    app = typer.Typer(add_completion=False, pretty_exceptions_enable=False)
    app.command()(main)
    try:
        app()
    except (rtdask.InputError, rtdask.RunError) as error:
        print(error, file=sys.stderr)
        sys.exit(2 if isinstance(error, rtdask.InputError) else 1)
