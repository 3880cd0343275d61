"""Which warnings do real studies get?"""
