"""Fusion as a gRPC service. It holds no data of its own, and its maths is in `fusion.consensus`."""

from dsisd.methods.common.node import Node
from dsisd.model import FUSION
from dsisd.wire.server import Hosting, host
from dsisd.wire.service import NodeService
from dsisd.wire.session import Reader
from dsisd.wire.tls import Tls
from fusion import consensus


class FusionService(NodeService):
    def __init__(self, tls: Tls | None = None) -> None:
        super().__init__(FUSION, consensus.program, tls)

    def reader(self, node: Node) -> Reader:
        return lambda frames: None


def serve(hosting: Hosting) -> None:
    host(FUSION, hosting, FusionService)
