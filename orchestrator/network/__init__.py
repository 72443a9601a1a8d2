"""The two networks that the driver can run on: in one process, and over gRPC."""
