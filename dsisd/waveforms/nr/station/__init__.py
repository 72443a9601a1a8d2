"""A station's part: from its grids to Z and G. `receiver` calls the rest."""
