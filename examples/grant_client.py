"""Send a plain table of grants to a live run, a slot at a time: python grant_client.py HOST:PORT grants.csv"""

import csv
import sys
from itertools import groupby
from pathlib import Path

import grpc

from dsisd.wire.v1 import grants_pb2, grants_pb2_grpc


def as_grant(row: dict[str, str]) -> grants_pb2.UplinkGrant:
    ports, mapping = map(int, row.pop("dmrs_ports", "").split()), row.pop("mapping_type", None)
    numbers = {key: int(cell, 0) for key, cell in row.items() if cell and key != "new_data"}
    return grants_pb2.UplinkGrant(
        dmrs_ports=ports, new_data=row.get("new_data") != "0", mapping_type=mapping, **numbers
    )


table = csv.DictReader(Path(sys.argv[2]).read_text().splitlines())
with grpc.insecure_channel(sys.argv[1], [("grpc.enable_http_proxy", 0)]) as channel:
    push = grants_pb2_grpc.GrantServiceStub(channel).PushGrants
    for (frame, slot), rows in groupby(table, lambda row: (row["frame"], row["slot"])):
        response = push(grants_pb2.PushGrantsRequest(grants=map(as_grant, rows)), wait_for_ready=True)
        for index, reason in response.refused.items():
            print(f"Grant {index} of frame {frame}, slot {slot} was refused: {reason}")
    push(grants_pb2.PushGrantsRequest(last=True))
