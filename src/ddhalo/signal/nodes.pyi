CROWDED: float
