"""The fusion node: the centre of the star."""
