"""A station's terms of the objective and of the paper's optimality gap Q, for `--trace`.

The augmented Lagrangian is a sum over the stations, with an inner sum over each one's edges, for v = f and v = X:

    A = Σ [ w‖Y − H(f) X‖² + Σ ρ (‖v − z‖² + 2 Re⟨u, v − z⟩) ] + μ‖f‖²
    Q = Σ [ ‖∇_f A‖² + ‖∇_X A‖² + Σ ‖v − z‖² ]

As in the paper, Q takes a round's new iterates with the dual variables from before it.
"""

import numpy as np

from dsisd.arrays import Array, each, energy
from dsisd.methods.admm.duals import ConsensusVariable
from dsisd.protocol.messages import StationTuning

from .updates import LocalProblem  # relative, for `orchestrator.network.services`


def multiplier(on: ConsensusVariable) -> Array:
    """Σ ρu over the edges, which is the station's Lagrange multiplier."""
    return sum((each(rho, edge.sent) * (edge.sent - edge.consensus) for rho, edge in on.terms), 0 * on.centre)


def station_trace(
    local: LocalProblem,
    tuning: StationTuning,
    on_f: ConsensusVariable,
    f: Array | None,
    on_x: ConsensusVariable,
    x: Array | None,
    earlier: list[Array],
) -> dict[str, Array]:
    """One round's entries for the running frames. `earlier` has the last multiplier of each variable that is given."""
    misfit, gradients = local.evaluate(f, x)
    entries = {"objective": misfit, "gap": np.zeros_like(misfit)}
    parts = [("f", on_f, f, tuning.rho_f), ("x", on_x, x, tuning.rho_x)]
    for (name, on, value, rho), before in zip([it for it in parts if it[2] is not None], earlier, strict=True):
        assert value is not None
        half = gradients[name] + before + each(on.ridge, value) * value
        for penalty, edge in on.terms:
            half = half + each(penalty, value) * (value - edge.consensus)
            entries["gap"] += energy(value - edge.consensus)
        entries["gap"] += energy(2 * half)
        rho = rho[local.frames]
        entries |= {name: value, f"dual_{name}": multiplier(on) / each(rho, value), f"rho_{name}": rho}
    if f is not None:
        entries["objective"] = misfit + local.ridge_share * energy(f)
    return entries
