"""The monotone solver: arrays in, arrays out, no physics."""
