"""rtdask movie"""

import warnings
from typing import Annotated

import typer

from rtdask.cli.selection import Box, one_box
from rtdask.errors import InputError


def movie(
    store: Annotated[str, typer.Argument(help="The result of rtdask submit: a path or a URL.")],
    file: Annotated[
        str, typer.Argument(help="The movie to write: NAME.gif, or NAME.mp4 with the mp4 extra.")
    ],
    replica: Annotated[int, typer.Option(help="The replica to show.")] = 0,
    point: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            help="A point of a sweep, or a slice such as z=8. Repeat it for each key. By default the first.",
        ),
    ] = None,
    field: Annotated[
        str,
        typer.Option(
            help="The recorded field to show, such as averaged_density. Give heading for the mean heading."
        ),
    ] = "density",
    window: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="FIRST LAST", help="The first and last time to show."),
    ] = None,
    fps: Annotated[float, typer.Option(help="Frames a second.")] = 10,
    clim: Annotated[
        tuple[float, float] | None,
        typer.Option(metavar="LOW HIGH", help="The ends of the colour scale, or of a curve's axis."),
    ] = None,
    pixels: Annotated[int, typer.Option(help="The movie's width, in pixels.")] = 720,
    species: Annotated[str | None, typer.Option(metavar="NAME", help="Show only this species.")] = None,
    box: Box = None,
    projection: Annotated[
        bool, typer.Option("--projection", help="In 3D, show the mean along z in place of a slice.")
    ] = False,
) -> None:
    """Write a movie of one replica."""
    chosen = {}
    for name, equals, value in (given.partition("=") for given in point or []):
        if not equals or name.strip() in chosen:
            raise InputError(f"--point {name}: give each swept key once, as in --point tumble_rate=0.5")
        chosen[name.strip()] = value.strip()

    from rtdask.analysis.species import only
    from rtdask.store.reader import open as open_store

    dataset = only(open_store(store, chunks=None, box=one_box(store, box)), species)
    # A key may be written as the ensemble file has it: model.tumble_rate.
    chosen = {name if name in dataset.dims else name.rpartition(".")[2]: v for name, v in chosen.items()}

    from rtdask import plots
    from rtdask.plots.fields.blends import HEADING, SPECIES, blends_of
    from rtdask.plots.viewing.page import fields_of

    fields, blends = fields_of(dataset), blends_of(dataset)
    field = SPECIES if field == "density" and SPECIES in blends else field  # As `plots.field` shows it.
    if field not in fields | blends:
        raise InputError(f"--field {field}: {store} has only {', '.join(fields | blends)}")
    with warnings.catch_warnings(record=True) as notes:
        path = plots.movie(
            fields.get(field, dataset),
            file,
            replica=replica,
            point=chosen,
            window=window,
            fps=fps,
            clim=clim,
            pixels=pixels,
            heading=field == HEADING,
            projection=projection,
        )
    for note in notes:
        typer.echo(str(note.message), err=True)
    for dim in fields[field if field in fields else "density"].dims:
        if dim not in (*chosen, "replica", "time", "z", "y", "x") and dataset.sizes[dim] > 1:
            typer.echo(f"This is {dim} = {dataset[dim].values[0]}; choose another with --point", err=True)
    typer.echo(f"Wrote {path}", err=True)
