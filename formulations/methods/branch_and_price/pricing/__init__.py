"""The compiled listing and pricing of circuits."""
