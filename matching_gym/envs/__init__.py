"""The single and the vector environment, their wrappers and their rendering."""
