"""What users hold (surfaces, fields and results), and the way from a mesh's arrays to them and back."""
