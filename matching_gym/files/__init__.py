"""Reading the tables that users save: markets, and logs of rewards."""
