"""The steps of each method that stations and fusion have in common."""
