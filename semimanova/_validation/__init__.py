"""Users' input to clean arrays. Every public entry point goes through here."""
