"""The slacks and multipliers of an interior-point method, one class for each kind of set."""
