"""What all results share: records, and their stored format."""
