"""Scores of a result against a truth, and the shared cases as arrays."""

from functools import cache

import networkx as nx
import numpy as np

from dsisd.constellation import constellation
from dsisd.settings import Settings
from orchestrator.experiments.dense import path_matrices
from orchestrator.running.solve import solve_in_process
from orchestrator.scenario import load_scenario
from tests.support import SHARED


def solve(made, topology="star", batch=None, recordings=None, truth=None, **settings):
    """`made` is a simulation or a case."""
    recordings = recordings or made.recordings
    return solve_in_process(made.model, recordings, Settings(**settings), topology, batch, truth=truth)


def peer_graphs(names):
    small_world = nx.connected_watts_strogatz_graph(len(names), 4, 0.3, seed=len(names))
    pairs = [(names[first], names[second]) for first, second in small_world.edges]
    return {"ring": "ring", "small world": pairs, "complete": "complete"}


def bit_error_rate(symbols, made):
    points = constellation(made.model.modulation)
    return np.mean(points.bits(points.nearest(symbols)) != points.bits(points.nearest(made.truth["symbols"])))


def symbol_error_rate(result, made):
    return np.mean(abs(result.symbols - made.truth["symbols"]) > 1e-3)


def snr_for(rate, snrs, rates):
    """Where a falling error curve crosses `rate`, which must lie within it."""
    assert rates[-1] < rate < rates[0]
    return np.interp(-np.log(rate), -np.log(rates), snrs)


def peak_errors(result, targets, apart=0.04):
    """(frames, targets): metres from each target to the nearest of as many strongest, separate peaks."""
    x, y = np.meshgrid(result.x, result.y)
    errors = []
    for image, wanted in zip(abs(result.image), targets, strict=True):
        peaks = []
        for _ in wanted:
            best = np.unravel_index(image.argmax(), image.shape)
            peaks.append(x[best] + 1j * y[best])
            image = np.where(abs(x + 1j * y - peaks[-1]) < apart, -1, image)
        errors.append(abs(np.subtract.outer(wanted @ [1, 1j], peaks)).min(axis=1))
    return np.array(errors)


def peak_error(result, targets):
    """The worst target of the median frame."""
    return np.median(peak_errors(result, targets).max(axis=1))


def relative_errors(found, expected):
    found, expected = (np.reshape(values, (len(values), -1)) for values in (found, expected))
    return np.linalg.norm(found - expected, axis=1) / np.linalg.norm(expected, axis=1)


def centralised(made, result):
    """The paper's formula on all samples, with the result's own symbols and ridge, solved on its shorter side."""
    transmit, receive = path_matrices(made.model)
    operator = (receive[:, None] * transmit).reshape(-1, transmit.shape[1])
    kernel, images = operator @ operator.conj().T, []
    for frame, ridge in enumerate(result.ridge):
        samples = np.concatenate([held.samples[frame, 0] for held in made.recordings.values()])
        symbols = np.hstack([made.model.pilots[0], result.symbols[frame, 0]])
        system = np.kron(np.eye(len(receive)), symbols.conj() @ symbols.T) @ kernel + ridge * np.eye(len(kernel))
        images.append(operator.conj().T @ np.linalg.solve(system, (samples @ symbols.conj().T).ravel()))
    return np.array(images)


class Case:
    def __init__(self, model, recordings, truth):
        self.model, self.recordings, self.truth = model, recordings, truth


@cache
def shared_case(name):
    scenario = load_scenario(SHARED / "cases" / name)
    recordings = {key: held.select(np.arange(held.frames.shape[0])) for key, held in scenario.open_recordings().items()}
    with np.load(scenario.truth) as truth:
        return Case(scenario.model, recordings, dict(truth))
