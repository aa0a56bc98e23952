"""What mean-field theory expects of a run, and where that expectation cannot be trusted."""

import warnings
from typing import Literal

import numpy as np

from rtdask.errors import InputError
from rtdask.model import Model
from rtdask.theory import exclusion, laws, scope
from rtdask.theory.binodal import coexisting, spinodal
from rtdask.theory.datasets import ModelLike, as_model
from rtdask.theory.stability import Linearised, fastest_mode

Verdict = Literal["stable", "metastable", "unstable"]

_NO_BINODAL = (
    "no small wave grows, but a large one might. The binodal of this kernel and law depends on the run "
    "length, and is not known; start a run from a slab to see whether it lasts"
)


def flat_state(model: ModelLike) -> Verdict:
    """What mean-field theory expects of a flat state at the model's mean density.

    - ``"unstable"``: a wave that fits the lattice grows, so the system separates by itself.
    - ``"metastable"``: no wave grows, but the density lies between those of the two phases, and some
      density is unstable at this run length. A large enough droplet would last, and noise may make one.
    - ``"stable"``: neither.

    It warns where a run need not follow the verdict. That is so if a particle feels fewer than three others
    at full density, as with an ``n_max`` of 1 or 2. It also warns that it cannot tell ``"stable"`` from
    ``"metastable"`` for a lopsided kernel, whose binodal is not known. Exclusion with the default laws is the
    exception.

    The cost does not depend on the size of the lattice.

    Examples
    --------
    >>> from rtdask import Model
    >>> exclusion = {"kind": "exclusion", "n_max": 10}
    >>> [flat_state(Model(shape=[200, 200], mean_density=density, hop_rate=10, tumble_rate=1,
    ...                   interaction=exclusion)) for density in (1, 4, 7)]
    ['stable', 'metastable', 'unstable']
    """
    verdict, doubt = verdict_and_doubt(as_model(model))
    if doubt:
        warnings.warn(f"a run need not follow the verdict {verdict!r}: {doubt}", stacklevel=2)
    return verdict


def verdict_and_doubt(model: Model) -> tuple[Verdict, str]:
    """`flat_state`, and the reason not to trust it if there is one."""
    linear = Linearised(model, "the stability of a flat state")
    if model.interaction.kind == "none" or model.sites == 1 or model.particles == 0:
        return "stable", ""
    doubt = scope.too_few_for_mean_field(model)
    if fastest_mode(model).rate > linear.rounding():
        return "unstable", doubt
    if (run_length := exclusion.effective_run_length(model)) is not None:
        if run_length <= exclusion.CRITICAL_RUN_LENGTH:
            return "stable", doubt
        low, high = (laws.cap(model) * filling for filling in exclusion.binodal(run_length))
    else:
        try:
            inside = [np.linspace(low, high, 26)[1:-1] for low, high in spinodal(model)]
            if not any(linear.unstable_in_bulk(density) for density in np.ravel(inside)):
                return "stable", doubt
            low, high = coexisting(model)
        except InputError as error:
            raise InputError(f"no small wave grows, but a large one might: {error}") from None
        doubt = doubt or ("" if laws.is_isotropic(model) else _NO_BINODAL)
    return "metastable" if low < model.mean_density < high else "stable", doubt
