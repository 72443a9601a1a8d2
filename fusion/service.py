"""Fusion as a gRPC service. It holds no data of its own."""

from dsisd.model import FUSION
from dsisd.protocol.program import Plan
from dsisd.wire.server import Hosting, host
from dsisd.wire.service import NodeService
from dsisd.wire.session import Reader
from dsisd.wire.tls import Tls
from fusion.programs import program


class FusionService(NodeService):
    def __init__(self, tls: Tls | None = None) -> None:
        super().__init__(FUSION, program, tls)

    def reader(self, plan: Plan) -> Reader:
        return lambda frames: None


def serve(hosting: Hosting) -> None:
    host(FUSION, hosting, FusionService)
