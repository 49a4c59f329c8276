"""What is planned: the case format, its reader, and the demands and prices that follow from it."""
