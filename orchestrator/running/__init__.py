"""Carries a job out, batch by batch: on files or live, in one process or over gRPC."""
