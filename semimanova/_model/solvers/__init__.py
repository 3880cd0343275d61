"""Fast routes to the model's likelihood, and the search for its penalty. See ``routes`` first.

A model here is the Gaussian part under one labelling. Most arrays hold a batch of models.
"""
