"""How much time and memory does a job take?"""
