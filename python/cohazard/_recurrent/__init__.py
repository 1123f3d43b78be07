"""Recurrent events (Prentice and Kalbfleisch)."""
