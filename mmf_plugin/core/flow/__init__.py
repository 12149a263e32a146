"""The structure of a flow: its zeros and its lines."""
