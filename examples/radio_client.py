"""A radio's own client: python radio_client.py HOST:PORT FRAMES.npy"""

import sys

import grpc
import numpy as np

from dsisd.wire.v1 import array_pb2, feed_pb2, feed_pb2_grpc


def requests(frames):  # each is complex (subcarriers, antennas, symbols)
    for number, frame in enumerate(frames):
        data = frame.astype("<c8").tobytes()
        samples = array_pb2.Array(type=array_pb2.ELEMENT_TYPE_COMPLEX64, shape=frame.shape, data=data)
        yield feed_pb2.PushFramesRequest(number=number, samples=samples)


with grpc.insecure_channel(sys.argv[1], [("grpc.enable_http_proxy", 0)]) as channel:
    for answer in feed_pb2_grpc.FeedServiceStub(channel).PushFrames(requests(np.load(sys.argv[2]))):
        print(answer.number, feed_pb2.Outcome.Name(answer.outcome))
