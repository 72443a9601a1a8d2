"""Each method's part at a station and at fusion. `table` lists them."""
