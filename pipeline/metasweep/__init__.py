"""metasweep"""
