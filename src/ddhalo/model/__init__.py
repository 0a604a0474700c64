"""From a workspace to a likelihood."""
