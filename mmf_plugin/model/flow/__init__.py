"""The structure of a flow as the user gets it: `steady` for one step, and `tracks` for a series."""
