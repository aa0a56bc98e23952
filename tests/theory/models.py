"""The paper's models, for the theory's tests."""

from rtdask import Model


def free(shape, hop_rate=10, tumble_rate=1, **keys):
    return Model(shape=shape, hop_rate=hop_rate, tumble_rate=tumble_rate, **{"particles": 1} | keys)


def crowded(kind, n_max, density=1, *, shape=200, hop_rate=10, tumble_rate=1, model=None, **interaction):
    """A model with an interaction. `model` holds any other keys of the model."""
    if kind == "gaussian":
        interaction.setdefault("k", 2)
    return Model(
        shape=shape,
        mean_density=density,
        hop_rate=hop_rate,
        tumble_rate=tumble_rate,
        interaction={"kind": kind, "n_max": n_max, **interaction},
        **model or {},
    )


def figure1(**keys):
    return free(500, "1 + 10*(150 < x + 1 < 350)", boundary="reflecting", **keys)


def figure2(shape=500, **keys):
    return free(shape, {"right": 9, "left": 11}, boundary="reflecting", **keys)


def figure3(**keys):
    return free(200, {"right": 10, "left": "2*exp((x + 1 - 100)^2/5000)"}, **keys)
