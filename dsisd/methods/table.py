"""The methods, detectors and priors by name. No other code compares their names."""

from dataclasses import replace

from dsisd.detection.detectors import Detector, likeliest, zero_forcing
from dsisd.errors import InputError
from dsisd.imaging.prior import Imager, Prior
from dsisd.imaging.sparse import SparseImager
from dsisd.methods.admm import fusion as admm_fusion
from dsisd.methods.admm import schedule
from dsisd.methods.admm import station as admm_station
from dsisd.methods.common.node import Method, Node
from dsisd.methods.weighted import baselines, rounds
from dsisd.model import FUSION, Model
from dsisd.protocol.program import Plan
from dsisd.settings import Settings, flag
from dsisd.shelf import Shelf

DSISD = Method(
    "dsisd",
    admm_station.program,
    admm_fusion.program,
    {"rounds": 30, "projection": "hull"} | dict.fromkeys(("tolerance", "rho_f", "rho_x", "scale")),
    most_rounds=1000,
    residuals=schedule.RESIDUALS,
    images_at_stations=True,
)
WEIGHTED = Method(
    "weighted",
    rounds.program,
    rounds.program,
    {"rounds": 2} | dict.fromkeys(("tolerance", "bits")),
    most_rounds=20,
    residuals=rounds.RESIDUALS,
)
# A baseline with a station missing would be another baseline.
CENTRAL = Method(
    "central",
    baselines.give_samples,
    baselines.take_samples,
    {"rounds": 1},
    detector="zf",
    residuals=rounds.RESIDUALS,
    graphs="star",
    moves_samples=True,
    survives_loss=False,
)
LOCAL = Method(
    "local",
    baselines.alone,
    baselines.alone,
    {"rounds": 2},
    residuals=rounds.RESIDUALS,
    graphs="none",
    survives_loss=False,
)

METHODS = Shelf("method", [DSISD, WEIGHTED, CENTRAL, LOCAL])
DETECTORS = Shelf(
    "detector", [Detector("ml", likeliest), Detector("zf", zero_forcing, takes_real_parts=False, inverts=True)]
)
PRIORS = Shelf("prior", [Prior("ridge", Imager, has_ridge=True), Prior("sparse", SparseImager)])


def having(setting: str) -> list[str]:
    """The built-in methods that have this setting. None are listed for one that all methods share."""
    return [method.name for method in METHODS.built_in.values() if setting in method.flags]


def default_method(model: Model) -> Method:
    return WEIGHTED if model.grid is None else DSISD


def resolve(settings: Settings, model: Model) -> Settings:
    """Checked against the method and the scenario, with their defaults filled in."""
    settings.check()
    settings = replace(settings, method=settings.method or default_method(model).name)
    method, prior = METHODS.find(settings.method), PRIORS.find(settings.prior)
    for name in settings.given:
        if (others := having(name)) and name not in method.flags:
            raise InputError(f"{flag(name)} applies to --method {' and '.join(others)}, not to {method.name}")
        if model.grid is None and name in ("prior", "average", "ridge", "rho_f"):
            raise InputError(f"{flag(name)} shapes the image, and the scenario has no [image] table")
    if settings.ridge is not None and not prior.has_ridge:
        raise InputError(f"--ridge does not apply with --prior {prior.name}, which sets its own weight")
    defaults = {**method.flags, **({} if settings.tolerance is None else {"rounds": method.most_rounds})}
    return replace(settings, **{name: value for name, value in defaults.items() if name not in settings.given})


def open_node(plan: Plan) -> Node:
    settings = plan.settings
    if resolve(settings, plan.model) != settings:
        raise InputError("Plan.settings: expected the method, the rounds and the projection to be given")
    method = METHODS.find(settings.method)
    if plan.place.name == FUSION and method.graphs == "none":
        raise InputError(f"fusion has no part in the method {method.name!r}")
    return Node(plan, method, DETECTORS.find(method.detector), PRIORS.find(settings.prior))
