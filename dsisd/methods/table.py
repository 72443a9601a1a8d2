"""The methods, detectors and priors by name. No other code compares their names."""

from dataclasses import replace

from dsisd import simd
from dsisd.detection.detectors import ML, NEAREST, Detector, lmmse, plugin_detector, zero_forcing
from dsisd.errors import InputError, naming
from dsisd.imaging.prior import Imager, Prior, plugin_prior
from dsisd.imaging.sparse import SparseImager
from dsisd.memory import keep_freed_memory
from dsisd.methods.admm import schedule
from dsisd.methods.common.method import Method, Program, Programs
from dsisd.methods.common.node import Node
from dsisd.methods.plugins.programs import plugin_method
from dsisd.methods.weighted import baselines, rounds
from dsisd.model import FUSION, Model
from dsisd.protocol.program import Plan
from dsisd.registry import Registry, name_of
from dsisd.settings import Settings, flag
from dsisd.waveforms import registry
from dsisd.waveforms.interface import CodedWaveform

DSISD = Method(
    "dsisd",
    None,  # stations run `basestation.admm`, and fusion runs `fusion.consensus`
    {"rounds": 30, "projection": "hull"}
    | {name: getattr(Settings, name) for name in ("tolerance", "rho_f", "rho_x", "scale", "bits", "detector")}
    | {name: getattr(Settings, name) for name in ("stale", "trace", "loss", "slow", "seed")},
    slower_rounds=60,
    most_rounds=1000,
    residuals=schedule.RESIDUALS,
    can_track=False,
    has_soft_symbols=True,
    images_at_stations=True,
)
WEIGHTED = Method(
    "weighted",
    Programs(rounds.program, rounds.program),
    {"rounds": 2} | dict.fromkeys(("tolerance", "bits", "detector")),
    most_rounds=20,
    residuals=rounds.RESIDUALS,
)
# A baseline with a station missing would be another baseline.
CENTRAL = Method(
    "central",
    Programs(baselines.give_samples, baselines.take_samples),
    {"rounds": 1, "detector": None},
    detector="zf",
    residuals=rounds.RESIDUALS,
    graphs="star",
    moves_samples=True,
    survives_loss=False,
)
LOCAL = Method(
    "local",
    Programs(baselines.alone, baselines.alone),
    {"rounds": 2, "detector": None},
    residuals=rounds.RESIDUALS,
    graphs="none",
    can_track=False,
    survives_loss=False,
)

METHODS = Registry("method", [DSISD, WEIGHTED, CENTRAL, LOCAL], plugin_method)
DETECTORS = Registry(
    "detector",
    [
        ML,
        NEAREST,
        Detector("lmmse", lmmse),
        Detector("zf", zero_forcing, takes_real_parts=False, inverts=True),
    ],
    plugin_detector,
)
RIDGE = Prior("ridge", Imager, has_ridge=True)
PRIORS = Registry("prior", [RIDGE, Prior("sparse", SparseImager)], plugin_prior)
ROUNDS_OF_SLOWEST = 12  # Under --stale, the default leaves a slow station at least so many rounds of its own.
SMALL_BASIS = 2**16  # entries
SHARED_KERNELS = (
    "dsisd.linear.row_kernels",
    "dsisd.linear.matrix_kernels",
    "dsisd.detection.kernels",
    "dsisd.linear.factor_kernels",
    "dsisd.phy.sample_kernels",
)
STREAM_KERNELS, TRACKER_KERNELS = "dsisd.streams.kernels", "dsisd.tracking.kernels"


def having(setting: str) -> list[str]:
    """The built-in methods that have this setting. None are listed for one that all methods share."""
    return [method.name for method in METHODS.built_in.values() if setting in method.flags]


def default_method(model: Model) -> Method:
    return WEIGHTED if model.grid is None or model.tracking_key or model.is_coded else DSISD


def resolve(settings: Settings, model: Model, on_star: bool = True) -> Settings:
    """Check the settings against the method and the scenario, and fill in the method's defaults."""
    settings.check()
    choice = default_method(model).name if settings.method is None else settings.method
    method, prior, given = METHODS.find(choice), PRIORS.find(settings.prior), settings.given
    defaults = dict(method.flags)
    if settings.tolerance is not None:
        defaults["rounds"] = method.most_rounds
    elif method.slower_rounds and (settings.stale or not on_star):
        defaults["rounds"] = max(method.slower_rounds, ROUNDS_OF_SLOWEST * (settings.stale + 1))
    settings = replace(settings, method=choice, **{key: value for key, value in defaults.items() if key not in given})
    settings.check()  # A plugin brings its own default rounds.
    _check_waveform(settings, given, method, model)
    for name in given:
        if (others := having(name)) and name not in method.flags:
            listed = " and ".join(filter(None, (", ".join(others[:-1]), others[-1])))
            raise InputError(f"{flag(name)} applies to --method {listed}, not to {method.name}")
        if model.grid is None and name in ("prior", "average", "ridge", "rho_f"):
            raise InputError(f"{flag(name)} shapes the image, and the scenario has no [image] table")
        if model.tracking_key and name in ("prior", "average", "ridge"):
            raise InputError(f"{flag(name)} shapes each frame's own image, and {model.tracking_key} makes none")
    if model.tracking_key and not method.can_track:
        raise InputError(f"--method {method.name} cannot serve {model.tracking_key}; leave it out, or give weighted")
    if settings.ridge is not None and not prior.has_ridge:
        raise InputError(f"--ridge does not apply with --prior {prior.name}, which sets its own weight")
    if settings.detector is not None and DETECTORS.find(settings.detector) is NEAREST and not method.has_soft_symbols:
        raise InputError(f"--detector nearest rounds the soft symbols of --method dsisd, and {method.name} has none")
    _check_network(settings)
    if model.modulation is None and (method.only_decodes or settings.detector is not None):
        asked = f"--method {method.name}" if method.only_decodes else "--detector"
        raise InputError(f"{asked} decodes symbols, and the scenario's stations hold only channel estimates")
    return settings


def _check_network(settings: Settings) -> None:
    if settings.is_impaired and not settings.stale:
        given = "--loss" if settings.loss else "--slow"
        raise InputError(f"{given} needs --stale, without which every node waits and the result stays the same")
    if settings.seed and not settings.loss:
        raise InputError("--seed applies only with --loss")


def _check_waveform(settings: Settings, given: list[str], method: Method, model: Model) -> None:
    waveform = model.waveform
    if model.stream is not None and "average" in given:
        raise InputError("--average cannot serve streams, whose bursts come at uneven times")
    if settings.soft_bits:
        registry.require_flag(waveform, "--soft-bits")
    if not isinstance(waveform, CodedWaveform):
        return
    if method is not WEIGHTED:
        raise InputError(f"--method {method.name} cannot serve [{waveform.name}]; leave it out, or give weighted")
    for name in ("rounds", "tolerance", "detector", "noise_power"):
        if getattr(settings, name) != WEIGHTED.flags.get(name):
            raise InputError(f"{flag(name)} does not apply to [{waveform.name}], whose receiver has no such choice")
    waveform.check_settings(settings)
    if settings.keep_channels:
        with naming("--keep-channels"):
            waveform.require_sensed_user()


def names(settings: Settings) -> dict[str, str | None]:
    """The names of the chosen method, prior and detector. The last is None if the method takes no detector."""
    method = METHODS.find(settings.method)
    detector = name_of(settings.detector or method.detector) if "detector" in method.flags else None
    return {"method": method.name, "prior": name_of(settings.prior), "detector": detector}


def kernel_modules(model: Model | None = None) -> list[str]:
    """The kernel modules to load before a first batch: this scenario's, or with None all of them."""
    if model is not None and model.learns_background and model.frequencies is None:
        return []  # Cards' logs need none.
    waveforms = registry.known() if model is None else [type(model.waveform)]
    streams = [STREAM_KERNELS] if model is None or model.stream else []
    tracker = [TRACKER_KERNELS] * (model is None)  # Only the orchestrator runs it, and loads it when it is needed.
    own = [name for kind in waveforms for name in kind.kernels]
    return list(dict.fromkeys([*SHARED_KERNELS, *streams, *tracker, *own]))


def open_node(plan: Plan, admm: Program) -> Node:
    """Make a node for a plan. `admm` is the calling service's program for the `dsisd` method."""
    settings = plan.settings
    if resolve(settings, plan.model).given != settings.given:
        raise InputError("Plan.settings: expected the method, the rounds and the projection to be given")
    method = METHODS.find(settings.method)
    if plan.place.name == FUSION and method.graphs == "none":
        raise InputError(f"fusion has no part in the method {method.name!r}")
    simd.load_modules(*kernel_modules(plan.model))
    keep_freed_memory()
    detector, prior = DETECTORS.find(settings.detector or method.detector), PRIORS.find(settings.prior)
    programs = method.programs or Programs(admm, admm)
    node = Node(plan, method, programs.fusion if plan.place.name == FUSION else programs.station, detector, prior)
    # A plugin, a sparse fit, a decoder or a new decomposition of a large basis can take any time.
    built_in = method.name in METHODS.built_in and detector.name in DETECTORS.built_in and prior is RIDGE
    is_plain = plan.model.stream is None and not plan.model.is_coded
    node.is_steady = built_in and is_plain and (plan.basis is None or plan.basis.factor.size <= SMALL_BASIS)
    return node
