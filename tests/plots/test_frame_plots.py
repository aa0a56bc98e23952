import holoviews as hv
import numpy as np
import panel as pn
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from zarr.storage import LocalStore

from rtdask import InputError, plots
from rtdask.plots import frame_reader
from tests.analysis.samples import coarsening, frame, no_computing, swept


class Watched(LocalStore):
    """A real store that notes which chunks of the frames are read."""

    reads: list

    async def get(self, key, *args, **kwargs):
        if key.startswith("density/c/"):
            Watched.reads.append(key.removeprefix("density/c/"))
        return await super().get(key, *args, **kwargs)


def stored(dataset, path, chunks):
    dataset.to_zarr(path, consolidated=False, encoding={"density": {"chunks": chunks}})
    Watched.reads = []
    return xr.open_zarr(Watched(path, read_only=True), consolidated=False, chunks=None)


def pixels(image):
    return image.dimension_values("density", flat=False)


def options(element):
    return element.opts.get(backend="bokeh").kwargs


def test_the_field_shows_the_chosen_frame_the_right_way_up():
    data = swept("kind", {"a": coarsening((12, 20)), "b": coarsening((12, 20), seed=1)})
    field = plots.field(data)
    assert [dimension.name for dimension in field.kdims] == ["time", "kind", "replica"]
    image, expected = field[30, "b", 2], data.density.sel(time=30, kind="b", replica=2)
    assert_array_equal(pixels(image), expected)
    assert image[17, 3] == expected.sel(x=17, y=3)
    figure = hv.render(image)
    assert (figure.xaxis.axis_label, figure.yaxis.axis_label) == ("x (sites)", "y (sites)")
    assert figure.title.text == "time = 30, kind = b, replica = 2"


@pytest.mark.parametrize("plot", [plots.field, plots.histogram, plots.space_time])
def test_nothing_is_read_until_it_is_shown(plot):
    with no_computing():
        picture = plot(coarsening((30,)).chunk(time=1))
    assert hv.render(picture).renderers


def test_a_step_of_the_viewer_reads_one_frame_and_keeps_the_colour_scale(tmp_path):
    data = coarsening((16, 16))
    data.density[:, 1] //= 3
    page = plots.viewer(stored(data, tmp_path, (1, 1, 16, 16)))
    root = page.get_root()
    assert Watched.reads == ["0/3/0/0"]
    (slider,) = page.select(pn.widgets.DiscreteSlider)
    (replica,) = page.select(pn.widgets.Select)
    (glyph,) = (
        m for m in root.references() if type(m).__name__ == "GlyphRenderer" and "image" in m.data_source.data
    )
    for widget, value, chunk in [(slider, 30, (0, 1)), (slider, 10, (0, 0)), (replica, 2, (2, 0))]:
        Watched.reads.clear()
        widget.value = value
        assert Watched.reads == ["{}/{}/0/0".format(*chunk)]
        assert_array_equal(glyph.data_source.data["image"][0], data.density[chunk])
        assert (glyph.glyph.color_mapper.low, glyph.glyph.color_mapper.high) == (0, 10)


def test_the_fields_own_widgets_change_it():
    data = swept("kind", {"b": coarsening((8, 8)), "a": coarsening((8, 8), seed=1)})
    pane = pn.pane.HoloViews(plots.field(data))
    root = pane.get_root()
    time, kind, replica = pane.widget_box
    assert (time.value, kind.value, replica.value) == (300, "b", 0)
    time.value, kind.value, replica.value = 30, "a", 1
    assert_array_equal(root.children[0].renderers[0].data_source.data["image"][0], data.density[1, 1, 1])


def test_a_huge_frame_is_averaged_and_a_zoom_reads_only_its_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr(frame_reader, "_READ_AT_ONCE", 2000)
    data = coarsening((101, 77), [100], 1)
    counts = data.density[0, 0]
    field = plots.field(stored(data, tmp_path, (1, 1, 32, 32)), pixels=20)
    assert_allclose(pixels(field[()]), counts.coarsen(y=6, x=4, boundary="pad").mean(), rtol=1e-6)
    Watched.reads.clear()
    field.event(x_range=(39.6, 50.2), y_range=(70, 85))
    assert_array_equal(pixels(field[()]), counts[70:86, 40:51])
    assert Watched.reads == ["0/0/2/1"]
    field.event(x_range=(-900, -800), y_range=(500, 600))  # Panned right off the lattice.
    assert pixels(field[()]).size == 1


def test_the_scale_of_a_running_store_comes_from_its_latest_frame():
    data = coarsening((8, 8), times=range(9), replicas=1).astype(float)
    data.density[0, 5, 0, 0], data.density[0, 6:] = 40, np.nan
    field = plots.field(data)
    assert options(field[0])["clim"] == options(field[8])["clim"] == (0, 40)
    assert "not written yet" in options(field[8])["title"]
    data.density[0, 8] = 1
    assert [options(field[t])["title"] for t in (0, 8)] == [f"time = {t}, replica = 0" for t in (0, 8)]
    assert options(plots.field(data, clim=(2, 5))[0])["clim"] == (2, 5)


def test_a_line_is_a_curve():
    data = coarsening((30,))
    assert_array_equal(plots.field(data)[100, 1].dimension_values("density"), data.density[1, 2])


def test_space_time_shows_the_nearest_frame_and_reads_no_other(tmp_path):
    even = coarsening((30,), times=range(0, 200, 2), replicas=2)
    assert_array_equal(pixels(plots.space_time(even)[1]), even.density[1])
    few = plots.space_time(stored(even, tmp_path, (1, 1, 30)), pixels=5, clim=(0, 10))[1]
    assert len(Watched.reads) == 5 and pixels(few).shape == (5, 5)
    uneven = coarsening((30,), times=[0, 10, 100], replicas=1)
    rows = pixels(plots.space_time(uneven, pixels=100)[()])
    assert_array_equal(rows, np.repeat(uneven.density[0], [5, 50, 45], axis=0))


def test_the_histogram_counts_every_site():
    data = coarsening((20, 20))
    shares = plots.histogram(data)[30, 1].dimension_values("share")
    assert_allclose(shares, np.bincount(data.density[1, 1].values.ravel(), minlength=11) / 400)
    for values in ([0.25, 0.5, 0.7], [0, 70_000, 3], [-1, 1, 1]):
        assert plots.histogram(frame(values))[()].dimension_values("share").sum() == pytest.approx(1)


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("shape", [(1,), (1, 1), (1, 5), (700,), (3, 700)])
@pytest.mark.parametrize("value", [0, np.nan])
def test_odd_frames_draw(shape, value):
    data = xr.full_like(coarsening(shape, times=[5], replicas=1), value, float)
    figures = [m for m in plots.viewer(data).get_root().references() if type(m).__name__ == "figure"]
    assert len(figures) == 4 - len(shape)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: plots.space_time(coarsening((4, 4))), "profile"),
        (lambda: plots.field(coarsening((4,)), pixels=0), "whole number"),
        (lambda: plots.field(coarsening((4,)), clim=3), "pair"),
        (lambda: plots.field(coarsening((4,)).isel(time=[])), "no frames"),
    ],
)
def test_mistakes_are_explained(call, message):
    with pytest.raises(InputError, match=message):
        call()
