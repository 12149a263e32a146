"""Tables as people save them: a field's values, scattered samples, and tables of results."""

from mmf_plugin.files.tables.fields import read_table
from mmf_plugin.files.tables.samples import ScatteredSamples, read_samples
from mmf_plugin.files.tables.writing import write_csv

__all__ = ["ScatteredSamples", "read_samples", "read_table", "write_csv"]
