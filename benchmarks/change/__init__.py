"""Do the groups change differently over time?"""
