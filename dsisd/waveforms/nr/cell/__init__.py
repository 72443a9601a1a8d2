"""What only a whole cell needs: its table of grants, its schedule and its packets."""
