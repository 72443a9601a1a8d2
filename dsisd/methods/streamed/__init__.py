"""What nodes do with streams, before a method has frames to solve."""
