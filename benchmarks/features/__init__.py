"""In which features do the groups differ, and by how much?"""
