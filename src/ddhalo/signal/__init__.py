"""What a halo adds to each bin and event: tables, columns and spectra."""
