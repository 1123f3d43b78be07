"""Life tables: Kaplan-Meier and Aalen-Johansen estimates by group."""
