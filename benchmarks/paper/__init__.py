"""How closely do the estimators and the test reproduce the paper?"""
