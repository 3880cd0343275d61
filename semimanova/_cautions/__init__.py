"""The cautions. ``causes`` names them, and ``checks`` lists those that all input goes through."""
