"""The built-in agents, a file for each. `loading.py` gives them their names."""
