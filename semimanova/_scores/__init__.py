"""Label-free matrices, and their products with batches of labellings."""
