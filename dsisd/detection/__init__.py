"""From a channel and matched-filter outputs to symbols and soft bits."""
