"""The single and the vector environment, their spaces and their rendering."""
