"""Gradient tracking on the image f and the symbols X. Install this folder, and use `--method gradient-tracking`.

It minimises Σₙ ‖Yₙ − Hₙ(f) X‖² + μ‖f‖², as the paper's method does. Each station keeps its own f and X, and a tracker
of the mean gradient of each. It steps along the trackers, and averages all four with its neighbours.
"""

import numpy as np

HULL_PENALTY = 2.0  # on a symbol's squared distance from the constellation's hull, over the channel's rms gain


def total_curvature(station):
    """Σₙ AₙᴴAₙ over the ridge, (frames, rank, rank), where Aₙ is station n's operator."""
    rows = station.operator.reshape(len(station.ridge), -1, station.rank)
    own = rows.conj().mT @ rows / station.ridge[:, None, None]
    # The real part is symmetric and the imaginary part antisymmetric, so their sum carries both in half the bytes.
    packed = (yield station.sum(own.real + own.imag)).astype(float)
    # The heavier diagonal keeps the matrix positive definite after its rounding to single precision.
    return ((packed + packed.mT) / 2 + 1j * (packed - packed.mT) / 2) * (1 + 1e-5 * np.eye(station.rank))


def gradient_tracking(station):
    """Returns soft symbols, (frames, subcarriers, user antennas, data symbols), and f, (frames, rank)."""
    stations, points, pilots, ridge = station.stations, station.points, station.pilots, station.ridge[:, None]
    # BPSK has real symbols, which halves both their unknowns and their bytes.
    part = np.asarray if points.imag.any() else np.real
    transposed, identity = station.channel.conj().mT, np.eye(pilots.shape[1])
    pilot_energy = (abs(pilots) ** 2).sum(axis=-1).mean()

    # Both blocks are ill-conditioned, so the stations agree once on a start and a preconditioner for each.
    curvature, unit = (yield from total_curvature(station)), np.eye(station.rank)
    gram = yield station.sum(part(transposed @ station.channel))
    matched = yield station.sum(part(transposed @ station.samples))
    echo = yield station.sum(station.adjoint(station.channel - station.background) / ridge)
    f = np.linalg.solve(curvature + unit / pilot_energy, echo[..., None])[..., 0]
    x = np.linalg.solve(gram + identity, matched)
    penalty = 1 + HULL_PENALTY * np.sqrt(np.trace(gram, axis1=2, axis2=3).real / len(identity))[..., None, None]
    # A station's own curvature can be N times the mean, which limits the step unless each round averages exactly.
    is_complete = all(degree == stations - 1 for degree in [len(station.neighbours), *station.degrees.values()])
    size_f, size_x = (0.5, 1.0) if is_complete else (min(1.2 / stations, 0.25), 0.5)
    step_f = size_f * stations * np.linalg.inv((pilot_energy + x.shape[-1]) * curvature + unit) / ridge[..., None]
    step_x = size_x * stations * np.linalg.inv(gram + penalty * identity)

    def scaled_gradients(f, x):
        """This station's gradients in f and X, times the preconditioners."""
        channel = station.background + station.forward(f)
        error, pilot_error = channel @ x - station.samples, channel @ pilots - station.pilot_samples
        in_f = station.adjoint(error @ x.conj().mT + pilot_error @ pilots.conj().mT) + ridge * f / stations
        edge = points.real.max()
        outside = x - x.real.clip(-edge, edge) - 1j * x.imag.clip(-edge, edge)
        return (step_f @ in_f[..., None])[..., 0], step_x @ part(
            channel.conj().mT @ error + penalty * outside / stations
        )

    tracker_f, tracker_x = gradient_f, gradient_x = scaled_gradients(f, x)
    decision = max(2 * station.rounds // 3, 1)
    for number in range(1, station.rounds + 1):
        last_f, last_x = f, x
        f = yield station.mix(f - tracker_f)
        if number < decision:
            x = yield station.mix(x - tracker_x)
        elif number == decision:
            # Soft symbols bias the image, so the last third of the rounds refine f with decided ones.
            soft = (yield station.sum(x - tracker_x)) / stations
            x = part(points[abs(soft[..., None] - points).argmin(axis=-1)])
        new_f, new_x = scaled_gradients(f, x)
        tracker_f = yield station.mix(tracker_f + new_f - gradient_f)
        if number < decision:
            tracker_x = yield station.mix(tracker_x + new_x - gradient_x)
        gradient_f, gradient_x = new_f, new_x
        yield station.report(image_change=(f - last_f, f), symbol_change=(x - last_x, x))
    return soft, f


gradient_tracking.rounds = 30
gradient_tracking.uses_operator = True
gradient_tracking.residual_names = ("image_change", "symbol_change")
