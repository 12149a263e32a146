"""The filters built on the Laplace-Beltrami operator and on shortest paths."""
