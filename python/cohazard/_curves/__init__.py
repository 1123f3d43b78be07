"""One way to read every curve and surface: its options, its errors, its table and its plots."""
