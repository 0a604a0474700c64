"""Files in, arrays out. A reader knows no workspace."""
