"""In which features do the groups differ?"""
