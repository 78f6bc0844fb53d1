"""What to change on the streets, and what each change gains."""
