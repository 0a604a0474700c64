"""Workspaces as plain JSON: schema, checks, file references and combination."""
