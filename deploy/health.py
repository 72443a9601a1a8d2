"""Ask a node's gRPC health service over mutual TLS, with the node's own key: python health.py HOST:PORT KEYS."""

import sys
from pathlib import Path

import grpc
from cryptography import x509
from grpc_health.v1 import health_pb2, health_pb2_grpc

from dsisd.wire.tls import CERT_FILE, Tls, identity_of

TIMEOUT_SECONDS = 10


def main(address: str, keys: Path) -> None:
    node = identity_of(x509.load_pem_x509_certificate((keys / CERT_FILE).read_bytes()))
    tls = Tls.load(keys, node)
    settings = [("grpc.enable_http_proxy", 0), *tls.channel_options(node)]  # dsisd.wire.options would load NumPy
    with grpc.secure_channel(address, tls.channel_credentials(), settings) as channel:
        try:
            answer = health_pb2_grpc.HealthStub(channel).Check(health_pb2.HealthCheckRequest(), TIMEOUT_SECONDS)
        except grpc.RpcError as error:
            sys.exit(f"{node} does not answer: {error.details()}")
    print(status := answer.ServingStatus.Name(answer.status))
    sys.exit(status != "SERVING")


if __name__ == "__main__":
    main(sys.argv[1], Path(sys.argv[2]))
