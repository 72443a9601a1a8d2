"""What a run is asked to do, and whether the stations' data and the graph allow it."""
