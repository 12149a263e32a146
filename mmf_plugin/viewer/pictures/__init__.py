"""Figures as files: the `renderer` draws the tiles, `page` lays them out on `canvases`, and `writing` saves them."""
