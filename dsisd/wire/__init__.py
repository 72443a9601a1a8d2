"""The gRPC side of a node: generated code, codec, options, security and the shared service."""
