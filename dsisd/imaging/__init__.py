"""From channel estimates to a picture of the scene."""
