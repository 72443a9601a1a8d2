"""The root's part: from the stations' Z and G to transport blocks. `passes` calls the rest."""
