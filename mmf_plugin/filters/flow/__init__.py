"""The filters that find the points, lines and tracks of a flow."""
