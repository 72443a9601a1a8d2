"""The arrays that tell how the rounds of `dsisd` went: the decision, the stations' staleness and the trace."""

from collections.abc import Mapping

import numpy as np

from dsisd.arrays import Array, each
from dsisd.constellation import constellation
from dsisd.imaging.render import Renderer
from dsisd.model import FUSION
from dsisd.protocol.solution import Iterations
from orchestrator.job.job import Job

TRACE = "trace_"  # opens the name of each array of the trace


def is_per_round(key: str) -> bool:
    """Whether the array has rounds as its second axis."""
    return key == "residuals" or key.startswith(TRACE)


def iteration_arrays(
    job: Job, nodes: Mapping[str, Iterations], root: str, renderer: Renderer | None, arrays: Mapping[str, Array]
) -> dict[str, Array]:
    """`arrays` are the batch's others."""
    decided = nodes[root].decision_rounds
    found = {"decision_round": decided} if job.model.modulation is not None else {}
    if job.settings.stale:
        found |= {key: np.tile(values, (len(decided), 1)) for key, values in _staleness(job, nodes).items()}
    if job.settings.trace:
        found |= {TRACE + key: values for key, values in _trace(job, nodes, root, renderer, arrays).items()}
    return found


def _staleness(job: Job, nodes: Mapping[str, Iterations]) -> dict[str, Array]:
    """How many rounds each station's neighbours ran without its message, on average and at most."""
    mean, most = np.zeros((2, len(job.model.names)))
    for index, name in enumerate(job.model.names):
        if counts := [node.staleness[name] for node in nodes.values() if name in node.staleness]:
            messages, rounds, longest = np.transpose(counts)
            mean[index], most[index] = rounds.sum() / messages.sum(), longest.max()
    return {"staleness": mean, "most_staleness": most}


def _trace(
    job: Job, nodes: Mapping[str, Iterations], root: str, renderer: Renderer | None, arrays: Mapping[str, Array]
) -> dict[str, Array]:
    rounds, decided = int(arrays["rounds"].max()), nodes[root].decision_rounds

    def shown(node: str, key: str) -> Array:
        """In the result's units and axes."""
        values = nodes[node].trace[key][:, :rounds]
        if key in ("f", "dual_f") and renderer is not None:
            scaled = values * each(nodes[root].trace["unit"], values)
            cells = renderer.reflectivity(scaled.reshape(-1, scaled.shape[-1]))
            return cells.reshape(*scaled.shape[:2], *cells.shape[1:])
        if key in ("x", "dual_x"):
            values = (
                values[:, :, : arrays["symbols"].shape[1]].astype(np.complex64)
                * constellation(job.model.modulation).turn
            )
        if key == "x":
            is_decided = np.arange(rounds) >= decided[:, None]
            values = np.where(is_decided[..., None, None, None], arrays["symbols"][:, None], values)
        return values

    stations = [name for name in job.model.names if name in nodes]
    columns, kept, trace = [job.model.names.index(name) for name in stations], nodes[stations[0]].trace.keys(), {}
    for key in kept & {"f", "x", "dual_f", "dual_x"}:
        for column, name in zip(columns, stations, strict=True):
            values = shown(name, key)
            if key not in trace:
                trace[key] = np.zeros((*values.shape[:2], len(job.model.names), *values.shape[2:]), np.complex64)
            trace[key][:, :, column] = values
    if FUSION in nodes:
        trace |= {f"fusion_{key}": shown(FUSION, key).astype(np.complex64) for key in kept & {"f", "x"}}
    trace |= {key: np.max([shown(name, key) for name in stations], axis=0) for key in kept & {"rho_f", "rho_x"}}
    return trace | {key: np.sum([shown(name, key) for name in stations], axis=0) for key in ("objective", "gap")}
