"""Users' arguments, each read and then reviewed. Every public entry point starts here."""
