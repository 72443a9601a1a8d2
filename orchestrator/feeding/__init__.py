"""`dsisd feed`: simulated or recorded frames, pushed to live stations at a set rate."""
