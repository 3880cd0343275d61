"""Do the groups differ overall?"""
