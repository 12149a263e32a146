"""The parts of the conjugate-gradient iteration: its sweeps and its coarse level."""
