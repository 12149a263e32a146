"""Figures as files: the `renderer` draws the tiles, `page` lays them out on a `canvas`, and `writing` saves them."""
