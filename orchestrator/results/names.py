"""The names of a result's files."""

from orchestrator.plots import MOTION_PICTURE, PICTURES

ARRAYS, SUMMARY, ANIMATION = "result.npz", "summary.json", "animation.gif"
TARGETS, TRACKS, PCAP, PACKET_TABLE = "targets.csv", "tracks.csv", "packets.pcap", "packets.csv"
SMOOTHED_TRACKS = "smoothed_tracks.csv"
PACKET_FILES = [PCAP, PACKET_TABLE]
# Every run claims these. The summary comes last, so that a reader who waits for it finds the rest in place.
RESULT_FILES = (ARRAYS, TARGETS, *PICTURES, SUMMARY)
EXTRA_FILES = (TRACKS, SMOOTHED_TRACKS, MOTION_PICTURE, ANIMATION, *PACKET_FILES)  # only some runs write these
