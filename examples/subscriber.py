"""Follow a run that was started with --publish: python subscriber.py HOST:PORT"""

import sys

import grpc

from dsisd.wire.v1 import results_pb2, results_pb2_grpc

with grpc.insecure_channel(sys.argv[1], [("grpc.enable_http_proxy", 0)]) as channel:
    wanted = results_pb2.SubscribeRequest(packets=True, targets=True, tracks=True)
    batches = results_pb2_grpc.ResultServiceStub(channel).Subscribe(wanted, wait_for_ready=True)
    batches.initial_metadata()
    print("Subscribed.", flush=True)
    for batch in batches:
        for packet in batch.packets:
            print(f"{packet.time_s:.6f} s: {len(packet.data)} bytes from {packet.sender}, at {sorted(packet.snr_db)}")
        for target in batch.targets:
            print(f"frame {target.frame}: a target at ({target.x_m:.2f}, {target.y_m:.2f})")
        for track in batch.tracks:
            print(f"frame {track.frame}: track {track.id} at ({track.x_m:.2f}, {track.y_m:.2f})")
