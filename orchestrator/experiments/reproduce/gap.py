"""The augmented Lagrangian of the repaired iteration on the star, and the optimality gap Q that follows from it.

    A = Σ_n w_n‖Y_n − H_n(f_n) X_n‖² + μ‖z‖²
      + Σ_n ρ_f (‖f_n − z‖² + 2 Re⟨u_n, f_n − z⟩) + Σ_n ρ_X (‖X_n − W‖² + 2 Re⟨V_n, X_n − W⟩)

    Q = Σ_n ‖f_n − z‖² + Σ_n ‖X_n − W‖² + ‖∇A‖²

A gradient is ∂A/∂Re + j ∂A/∂Im, taken in each f_n, each X_n and z. W is a projection, and has none.
"""

from collections.abc import Mapping

import numpy as np

from dsisd.arrays import Array, adjoint, each, energy, plus_diagonal
from orchestrator.experiments.reproduce.trace import Round, Trace

Variables = Mapping[str, Array]
STEP = 1e-5


def _inner(first: Array, second: Array) -> Array:
    """Re⟨a, b⟩ in each frame."""
    return (first.conj() * second).real.reshape(len(first), -1).sum(axis=1)


class Lagrangian:
    """As a function of `variables`, with the duals and W that one round left. Values are one for each frame."""

    def __init__(self, trace: Trace, state: Round) -> None:
        made, tuning = trace.simulation, state.tunings[0]
        self._state, self._factor, self._pilots = state, trace.factor, made.model.tone_pilots[0]
        samples = np.stack([np.asarray(made.recordings[name].samples)[:, 0] for name in made.model.names], axis=1)
        self._samples = samples.astype(complex) / each(tuning.scale.astype(float), samples.astype(complex))
        self._weights = np.stack([entry.weight for entry in state.tunings], axis=1).astype(float)
        self._slack, self._ridge, self._rho_f, self._rho_x = (
            part.astype(float) for part in (tuning.slack, tuning.ridge, tuning.rho_f, tuning.rho_x)
        )
        self._decided = trace.result.symbols[:, None]
        self.variables = {"f": state.image.local, "z": state.image.agreed}
        if state.symbols is not None:
            self.variables["X"] = state.symbols.local

    def _fit(self, at: Variables) -> tuple[Array, Array, Array, Array]:
        """H, X, the weighted residual, and the data term.

        Where the solver gives the channel a slack γ, H includes the best free error E, which costs ‖E‖²/γ.
        """
        data = at.get("X", self._decided)[:, :, 0]
        symbols = np.concatenate([np.broadcast_to(self._pilots, (*data.shape[:2], *self._pilots.shape)), data], axis=-1)
        channel = (self._factor @ at["f"][:, :, None, :, None])[..., 0]
        plain = residual = self._samples - channel @ symbols
        if self._slack.any():
            slack = each(self._slack, symbols)
            error = (
                slack * plain @ adjoint(symbols) @ np.linalg.inv(plus_diagonal(slack * symbols @ adjoint(symbols), 1))
            )
            channel, residual = channel + error, plain - error @ symbols
        residual = residual * each(self._weights, residual)
        return channel, symbols, residual, _inner(plain, residual)

    def value(self, at: Variables) -> Array:
        gap = at["f"] - at["z"]
        total = self._fit(at)[3] + self._ridge * energy(at["z"])
        total += self._rho_f * _inner(gap, gap + 2 * self._state.image.dual)
        if (symbols := self._state.symbols) is not None:
            gap = at["X"] - symbols.agreed
            total += self._rho_x * _inner(gap, gap + 2 * symbols.dual)
        return total

    def gradient(self, at: Variables) -> Variables:
        channel, symbols, residual, _ = self._fit(at)
        pull = each(self._rho_f, at["f"]) * (at["f"] - at["z"] + self._state.image.dual)
        products = (residual @ adjoint(symbols)).reshape(*pull.shape[:2], 1, -1)
        rows = self._factor.reshape(len(self._factor), -1, self._factor.shape[-1])
        halves = {
            "f": pull - (products @ rows.conj())[:, :, 0],
            "z": each(self._ridge, at["z"]) * at["z"] - pull.sum(axis=1, keepdims=True),
        }
        if (block := self._state.symbols) is not None:
            matched = (adjoint(channel) @ residual)[:, :, None, :, self._pilots.shape[-1] :]
            matched = matched if np.iscomplexobj(at["X"]) else matched.real
            halves["X"] = each(self._rho_x, at["X"]) * (at["X"] - block.agreed + block.dual) - matched
        return {name: 2 * half for name, half in halves.items()}

    def gap(self) -> tuple[Array, Array]:
        """Q's two parts: the squared distance from consensus, and the squared gradient."""
        blocks = [block for block in (self._state.image, self._state.symbols) if block is not None]
        apart = np.sum([energy(block.local - block.agreed) for block in blocks], axis=0)
        return apart, np.sum([energy(part) for part in self.gradient(self.variables).values()], axis=0)

    def gradient_error(self, rng: np.random.Generator) -> float:
        """The worst relative difference from central differences, along a random direction in each variable."""
        worst = 0.0
        # Away from the iterate, where some gradients are zero and a relative error would mean nothing.
        at = {name: value + 0.1 * _like(value, rng) for name, value in self.variables.items()}
        for name, gradient in self.gradient(at).items():
            direction = _like(gradient, rng)
            ahead, behind = (self.value(at | {name: at[name] + step * direction}) for step in (STEP, -STEP))
            exact = _inner(gradient, direction)
            worst = max(worst, float(np.linalg.norm((ahead - behind) / (2 * STEP) - exact) / np.linalg.norm(exact)))
        return worst


def _like(values: Array, rng: np.random.Generator) -> Array:
    real, imaginary = rng.standard_normal((2, *values.shape))
    return real + 1j * imaginary if np.iscomplexobj(values) else real
