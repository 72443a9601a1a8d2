"""Distributed simultaneous imaging and symbol detection. The public interface is `dsisd.api`."""

__version__ = "0.3.0"
