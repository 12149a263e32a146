"""The structure of a flow as the user gets it: `steady` for one step, `tracks` for a series, and their `features`."""
